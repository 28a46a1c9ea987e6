#include "adapters/common/user_map.h"

#include <stdlib.h>

#include "adapters/common/constant.h"
#include "adapters/common/path.h"
#include "adapters/common/results.h"
#include "adapters/common/user_builder.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/settings/settings.h"

/* As seconds this is in the year 5138, and as milliseconds in 1973. */
#define EPOCH_SECONDS_MAX 1e11

enum conversion { AS_IS = -1, AS_SECONDS, AS_MILLISECONDS, AS_PRESENT, AS_FUTURE, AS_JSON };

static const char *const conversion_names[] = {
    "seconds", "milliseconds", "present", "future", "json", NULL,
};

static const char *const statuses[] = {"active", "frozen", "inactive", NULL};
static const char *const genders[] = {"male", "female", NULL};
static const char *const address_parts[] = {"country",        "region",      "locality",
                                            "street_address", "postal_code", NULL};

/* One place where a field may be found. */
struct source {
    const struct path *from;
    enum conversion as;
    const struct path *inside; /* for AS_JSON */
    const struct value_row *values;
    const struct constant *fallback; /* for a value that `values` lacks */
    const struct constant *absent;
    const char *prefix;
    const struct source *next; /* is tried if this one gives nothing */
};

struct mapped_field {
    struct field_name name;
    const struct source *sources;
};

struct user_map {
    struct mapped_field *fields;
    size_t count;
    bitset filled;
};

/* Compiling */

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
                              settings_nearest(node->key, field_names + FIELD_SUBJECT));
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
    const char *const *words = field == FIELD_STATUS ? statuses : genders;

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

static const struct source *compile_sources(struct document *document, const struct node *node,
                                            enum field field)
{
    const struct source *first = NULL, **end = &first;

    for (const struct node *item = node_first_item(node); item; item = node_next_item(node, item)) {
        struct source *source = pool_calloc(document->pool, 1, sizeof(*source));

        compile_source(document, item, source);
        check_words(document, item, field);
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

bitset user_map_fields(const struct user_map *map)
{
    return map->filled;
}

bool user_map_has(const struct user_map *map, const struct field_name *name)
{
    for (size_t i = 0; i < map->count; i++) {
        if (field_name_equal(&map->fields[i].name, name))
            return true;
    }
    return false;
}

const char *user_map_strip_prefix(const struct user_map *map, enum field field, const char *text)
{
    for (size_t i = 0; i < map->count; i++) {
        const char *prefix = map->fields[i].sources->prefix;

        if (map->fields[i].name.field == field && map->fields[i].name.part == NULL &&
            prefix != NULL && text_starts(text, prefix))
            return text + strlen(prefix);
    }
    return text;
}

/* Converting. Each function returns a new value, or NULL if there is none. */

static bool read_time(const json_t *value, enum conversion as, int64_t *time)
{
    if (json_text(value) != NULL && date_parse(json_text(value), DATE_ZONE_REQUIRED, time))
        return true;

    json_t *digits = json_as_text(value);
    char *end = NULL;
    double count = digits ? strtod(json_text(digits), &end) : 0;
    bool is_number = digits != NULL && end != json_text(digits) && *end == '\0';

    json_decref(digits);
    if (as == AS_SECONDS || (as != AS_MILLISECONDS && count < EPOCH_SECONDS_MAX))
        count *= 1000;
    if (!is_number || !(count <= (double)TIME_MAX))
        return false;
    *time = count > 0 ? MIN((int64_t)(count + 0.5), TIME_MAX) : 0;
    return true;
}

static json_t *to_time(const json_t *value, enum conversion as, bool *unreadable)
{
    char text[DATE_SIZE];
    int64_t time = 0;

    *unreadable |= !read_time(value, as, &time);
    return time > 0 && !*unreadable ? json_string_nocheck(date_format(text, time)) : NULL;
}

static json_t *from_json_text(const struct source *source, json_t *value, bool *unreadable)
{
    const char *text = json_text(value);
    json_t *parsed =
        text ? json_read(text, strlen(text), JSON_READ_LENIENT, NULL) : json_incref(value);
    json_t *inner = path_read(source->inside, parsed);

    *unreadable |= parsed == NULL;
    json_decref(parsed);
    return inner;
}

/* `value` may be NULL. */
static json_t *convert(const struct source *source, json_t *value, bool *unreadable)
{
    int64_t time = 0;

    switch (source->as) {
    case AS_PRESENT:
        return json_boolean(value != NULL);
    case AS_FUTURE:
        *unreadable |= value != NULL && !read_time(value, AS_IS, &time);
        return json_boolean(time > clock_wall());
    case AS_JSON:
        return value ? from_json_text(source, value, unreadable) : NULL;
    default:
        return value ? to_time(value, source->as, unreadable) : NULL;
    }
}

static json_t *unless_null(const struct constant *constant)
{
    return constant != NULL && constant->type != JSON_NULL ? constant_to_json(constant) : NULL;
}

static json_t *look_up(const struct source *source, enum field field, const json_t *value)
{
    const struct constant *found = value_table_find(source->values, value);

    /* A user without a status may enter, so one that the table lacks must not be left out. */
    if (found == NULL && source->fallback == NULL && field == FIELD_STATUS)
        return json_string_nocheck("inactive");
    return unless_null(found ? found : source->fallback);
}

/* A phone number that has its `+` is complete, whatever country the prefix names. */
static json_t *add_prefix(const char *prefix, const json_t *value, bool *unreadable)
{
    json_t *text = json_as_text(value);
    const char *bare = json_text(text);

    *unreadable |= text == NULL;
    if (text == NULL || text_starts(bare, prefix) || (prefix[0] == '+' && bare[0] == '+'))
        return text;

    json_t *whole = json_sprintf("%s%s", prefix, bare);
    json_decref(text);
    return whole;
}

static void replace(json_t **value, json_t *with)
{
    json_decref(*value);
    *value = with;
}

static json_t *read_source(const struct source *source, enum field field, json_t *record,
                           bool *unreadable)
{
    json_t *value = path_read(source->from, record);

    if (source->as != AS_IS)
        replace(&value, convert(source, value, unreadable));
    if (value == NULL)
        return unless_null(source->absent);
    if (source->values != NULL)
        replace(&value, look_up(source, field, value));
    if (value != NULL && source->prefix != NULL)
        replace(&value, add_prefix(source->prefix, value, unreadable));
    if (value != NULL && field_type(field) == TYPE_TIME)
        replace(&value, to_time(value, AS_IS, unreadable));
    return value;
}

/* Storing. Each function returns false if the value does not fit the field. */

static bool store_groups(struct user_builder *builder, const json_t *value)
{
    bool fits = json_is_array(value) || builder_add_group(builder, value);

    for (size_t i = 0; i < json_array_size(value); i++)
        fits &= builder_add_group(builder, json_array_get(value, i));
    return fits;
}

static bool is_birthdate(const char *text)
{
    int64_t time;

    return (strlen(text) == 4 && text_only(text, TEXT_DIGITS)) || date_parse_day(text, &time);
}

/* Some fields have a fixed form, and any other text is left out of them. */
static bool has_form(enum field field, const char *text)
{
    if (field == FIELD_BIRTH_DECADE)
        return strspn(text, TEXT_DIGITS) == 4 && text_is(text + 3, "0s");
    if (field == FIELD_GENDER)
        return text_index(genders, text) >= 0;
    return field != FIELD_BIRTHDATE || is_birthdate(text);
}

static bool store_text(struct user_builder *builder, const struct field_name *name, json_t *value)
{
    json_t *text = json_text(value) ? json_incref(value) : json_as_text(value);

    if (text == NULL)
        return false;

    if (name->part != NULL)
        builder_set_part(builder, name->field, name->part, json_text(text));
    else if (name->field == FIELD_EMAIL || name->field == FIELD_PHONE_NUMBER)
        builder_set_contact(builder, name->field, json_text(text));
    else if (name->field == FIELD_LOCALE)
        builder_set_locale(builder, json_text(text));
    else if (has_form(name->field, json_text(text)))
        json_object_set_nocheck(builder->user, field_names[name->field], text);
    json_decref(text);
    return true;
}

static bool store(struct user_builder *builder, const struct field_name *name, json_t *value)
{
    switch (name->field) {
    case FIELD_SUBJECT:
        return json_object_set_new_nocheck(builder->user, "subject", json_id_text(value)) == 0;
    case FIELD_STATUS:
        builder_set(builder, FIELD_STATUS,
                    text_index(statuses, json_text(value)) >= 0 ? json_text(value) : "inactive");
        return true;
    case FIELD_GROUPS:
        return store_groups(builder, value);
    case FIELD_ATTRIBUTES:
        json_object_set_nocheck(json_child(builder->user, "attributes"), name->part, value);
        return true;
    case FIELD_EMAIL_VERIFIED:
    case FIELD_PHONE_NUMBER_VERIFIED:
        builder_set_verified(builder, name->field, value);
        return true;
    default:
        return store_text(builder, name, value);
    }
}

static void map_field(struct user_builder *builder, const struct mapped_field *mapped,
                      json_t *record)
{
    const struct source *source = mapped->sources;
    bool unreadable = false;
    json_t *value;

    while ((value = read_source(source, mapped->name.field, record, &unreadable)) == NULL &&
           !unreadable && source->next != NULL)
        source = source->next;

    if (value != NULL && !unreadable)
        unreadable = !store(builder, &mapped->name, value);
    if ((unreadable || (value == NULL && mapped->name.field == FIELD_SUBJECT)) &&
        builder->wrong == NULL)
        builder->wrong = source->from->text;
    json_decref(value);
}

/* Vendors send the flag even for a user who has no such contact. */
static void drop_lone_flag(const struct user_map *map, json_t *user, enum field flag,
                           enum field contact)
{
    if ((map->filled & BIT(flag)) && json_object_get(user, field_names[contact]) == NULL)
        json_object_del(user, field_names[flag]);
}

json_t *user_map_apply(const struct user_map *map, json_t *record, struct result *result)
{
    struct user_builder builder;

    /* Without a source, the builder turns nothing into attributes by itself. */
    builder_start(&builder, NULL);
    for (size_t i = 0; i < map->count; i++)
        map_field(&builder, &map->fields[i], record);

    drop_lone_flag(map, builder.user, FIELD_EMAIL_VERIFIED, FIELD_EMAIL);
    drop_lone_flag(map, builder.user, FIELD_PHONE_NUMBER_VERIFIED, FIELD_PHONE_NUMBER);
    return builder_finish(&builder, result);
}
