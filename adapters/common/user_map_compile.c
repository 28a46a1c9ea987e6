/* Checks and compiles a `user:` mapping. */
#include "adapters/common/user_map_internal.h"

#include "gateway/base/text.h"
#include "gateway/settings/settings.h"

static const char *const conversion_names[] = {
    "seconds", "milliseconds", "present", "future", "json", NULL,
};

const char *const user_map_statuses[] = {"active", "frozen", "inactive", NULL};
const char *const user_map_genders[] = {"male", "female", NULL};
static const char *const address_parts[] = {"country",        "region",      "locality",
                                            "street_address", "postal_code", NULL};

struct source_keys {
    const struct node *from, *at, *values, *fallback, *absent;
    int as;
    const char *prefix;
};

static const struct setting source_settings[] = {
    {SETTING(struct source_keys, from, SETTING_NODE), .flags = SETTING_REQUIRED},
    {SETTING(struct source_keys, as, SETTING_CHOICE), .choices = conversion_names},
    {SETTING(struct source_keys, at, SETTING_NODE)},
    {SETTING(struct source_keys, values, SETTING_NODE)},
    {"default", SETTING_NODE, offsetof(struct source_keys, fallback)},
    {SETTING(struct source_keys, absent, SETTING_NODE)},
    {SETTING(struct source_keys, prefix, SETTING_TEXT)},
    {0},
};

const char *field_name_suggest(const char *key, const char *const *names)
{
    for (const char *const *name = names; strlen(key) > 2 && *name != NULL; name++) {
        if (text_starts(*name, key))
            return *name;
    }
    return settings_nearest(key, names);
}

bool field_name_compile(struct document *document, const struct node *node, struct field_name *name)
{
    size_t len = strcspn(node->key, ".");
    const char *part = node->key[len] == '.' ? node->key + len + 1 : NULL;

    *name = (struct field_name){field_named(node->key, len), part};
    if (name->field == FIELD_ID || name->field == FIELD_PROVIDER)
        return document_error(document, node, NULL,
                              "is set by the gateway; the vendor's id goes in `subject`");
    if (name->field == FIELD_COUNT)
        return document_error(document, node, NULL,
                              "unknown field; the nearest is \"%s\", and a custom one is written "
                              "attributes.NAME",
                              field_name_suggest(node->key, field_names + FIELD_SUBJECT));
    if (field_type(name->field) != TYPE_OBJECT)
        return part == NULL ||
               document_error(document, node, NULL, "`%s` has no parts", field_names[name->field]);
    if (part == NULL || !text_only(part, TEXT_ALNUM "_"))
        return document_error(document, node, NULL,
                              "list each part as %s.NAME, in letters, digits and _",
                              field_names[name->field]);
    if (name->field == FIELD_ADDRESS && text_index(address_parts, part) < 0)
        return document_error(document, node, NULL, "unknown part; the nearest is \"%s\"",
                              settings_nearest(part, address_parts));
    return !attribute_is_secret(part) ||
           document_error(document, node, NULL,
                          "is named like a secret, so it would never be shown; rename it");
}

bool field_name_equal(const struct field_name *a, const struct field_name *b)
{
    return a->field == b->field && (a->part == NULL || text_is(a->part, b->part));
}

static void compile_source(struct document *document, const struct node *node,
                           struct source *source)
{
    struct source_keys keys = {.from = node, .as = AS_IS};

    if (node->type == NODE_MAP && !settings_read_into(document, node, source_settings, &keys))
        return;

    *source = (struct source){
        .from = path_compile(document, keys.from),
        .as = keys.as,
        .inside = path_compile(document, keys.at),
        .values = value_table_compile(document, keys.values),
        .fallback = constant_compile(document, keys.fallback),
        .absent = constant_compile(document, keys.absent),
        .prefix = keys.prefix,
    };
    if (keys.at != NULL && keys.as != AS_JSON)
        document_error(document, keys.at, NULL, "goes with `as: json`; put the path in `from`");
    if (keys.fallback != NULL && keys.values == NULL)
        document_error(document, keys.fallback, NULL,
                       "goes with `values`; for a missing value use `absent`");
    if (source->from != NULL && source->from->first == NULL)
        document_error(document, keys.from, NULL, "would keep the whole record; name a member");
}

static void check_word(struct document *document, const struct node *node, enum field field)
{
    const char *const *words = field == FIELD_STATUS ? user_map_statuses : user_map_genders;

    if (node != NULL && node->type == NODE_TEXT && (field == FIELD_STATUS || field == FIELD_GENDER))
        settings_read_choice(document, node, words);
}

/* A status and a gender are each one of a few words, so a table has to give one of those. */
static void check_words(struct document *document, const struct node *source, enum field field)
{
    const struct node *values = node_child(source, "values");

    for (const struct node *row = values ? values->first : NULL; row != NULL; row = row->next)
        check_word(document, row, field);
    check_word(document, node_child(source, "default"), field);
    check_word(document, node_child(source, "absent"), field);
}

static void check_conversion(struct document *document, const struct node *node,
                             const struct source *source, enum field field)
{
    if (field == FIELD_ATTRIBUTES || source->values != NULL)
        return;
    if ((source->as == AS_SECONDS || source->as == AS_MILLISECONDS) &&
        field_type(field) != TYPE_TIME)
        document_error(document, node, "as", "gives a time, which `%s` is not; remove it",
                       field_names[field]);
    if ((source->as == AS_PRESENT || source->as == AS_FUTURE) && field_type(field) != TYPE_BOOLEAN)
        document_error(document, node, "as", "gives true or false, which `%s` is not; add `values`",
                       field_names[field]);
}

static const struct source *compile_sources(struct document *document, const struct node *node,
                                            enum field field)
{
    const struct source *first = NULL, **end = &first;

    for (const struct node *item = node_first_item(node); item; item = node_next_item(node, item)) {
        struct source *source = pool_calloc(document->pool, 1, sizeof(*source));

        compile_source(document, item, source);
        check_words(document, item, field);
        if (source->from != NULL)
            check_conversion(document, item, source, field);
        *end = source;
        end = &source->next;
    }
    if (first == NULL)
        document_error(document, node, NULL, "is empty; give it a path or remove it");
    return first;
}

const struct user_map *user_map_compile(struct document *document, const struct node *node)
{
    struct user_map *map = pool_calloc(document->pool, 1, sizeof(*map));

    if (node->type != NODE_MAP) {
        document_error(document, node, NULL, "must map our fields to paths, as in {subject: id}");
        return map;
    }

    map->fields = pool_calloc(document->pool, node->count + 1, sizeof(*map->fields));
    for (const struct node *child = node->first; child != NULL; child = child->next) {
        struct mapped_field *mapped = &map->fields[map->count];

        if (!field_name_compile(document, child, &mapped->name))
            continue;
        mapped->sources = compile_sources(document, child, mapped->name.field);
        map->filled |= BIT(mapped->name.field);
        map->count++;
    }
    if (!(map->filled & BIT(FIELD_SUBJECT)))
        document_error(document, node, "subject", "missing; give the path of the vendor's id");
    return map;
}
