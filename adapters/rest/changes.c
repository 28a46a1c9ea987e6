#include "adapters/rest/changes.h"

#include "adapters/common/json_patch.h"
#include "adapters/common/merge_patch.h"
#include "gateway/base/text.h"

struct written_field {
    struct field_name name;
    const struct path *to;
    const struct value_row *values;
    const struct json_template *clear; /* a value for `to`, or an object of other members */
    const struct json_template *with;  /* members that are sent whenever this field changes */
};

struct field_keys {
    const struct node *to, *values, *clear, *with;
};

static const char *const format_names[] = {"object", "json_patch", NULL};

const struct setting change_settings[] = {
    {SETTING(struct change_rules, fields, SETTING_NODE)},
    {SETTING(struct change_rules, format, SETTING_CHOICE), .choices = format_names},
    {SETTING(struct change_rules, merge, SETTING_NODE)},
    {SETTING(struct change_rules, clear, SETTING_NODE)},
    {SETTING(struct change_rules, names_param, SETTING_TEXT)},
    {0},
};

static const struct setting field_settings[] = {
    {SETTING(struct field_keys, to, SETTING_NODE), .flags = SETTING_REQUIRED},
    {SETTING(struct field_keys, values, SETTING_NODE)},
    {SETTING(struct field_keys, clear, SETTING_NODE)},
    {SETTING(struct field_keys, with, SETTING_NODE)},
    {0},
};

/* Compiling */

static bool compile_field(struct compiler *compiler, const struct node *node,
                          const struct change_rules *rules, struct written_field *field)
{
    struct document *document = compiler->document;
    struct field_keys keys = {.to = node, .clear = rules->clear};

    if (!field_name_compile(document, node, &field->name) ||
        (node->type == NODE_MAP && !settings_read_into(document, node, field_settings, &keys)))
        return false;
    if (field->name.field == FIELD_SUBJECT)
        return document_error(document, node, NULL, "an id cannot be changed; remove this");
    if (!user_map_has(rules->user, &field->name))
        return document_error(
            document, node, NULL,
            "a write is checked by reading it back, so map this under `user` too");

    field->to = path_compile(document, keys.to);
    field->values = value_table_compile(document, keys.values);
    field->clear = json_template_compile(compiler, keys.clear, &(struct template_rules){0});
    if (compiler_is_map(compiler, keys.with, "{emailVerified: false}"))
        field->with = json_template_compile(compiler, keys.with, &(struct template_rules){0});
    for (size_t i = 0; field->to != NULL && i < rules->written_count; i++) {
        if (text_is(rules->written[i].to->text, field->to->text))
            return document_error(document, node, NULL,
                                  "is written to the same path as `%s`; give each its own",
                                  field_names[rules->written[i].name.field]);
    }
    return field->to != NULL &&
           (path_is_writable(field->to) ||
            document_error(document, keys.to, NULL,
                           "must name one place: use members, [0] and [name=value].member"));
}

static void compile_merge(struct document *document, struct change_rules *rules)
{
    const struct node *node = rules->merge;

    if (node->type != NODE_LIST) {
        rules->merge_all = constant_type(node) == JSON_TRUE;
        if (!rules->merge_all && constant_type(node) != JSON_FALSE)
            document_error(document, node, NULL, "must be true, false or a list of members");
        return;
    }

    const char **end = rules->merged = pool_calloc(document->pool, node->count + 1, sizeof(*end));
    for (const struct node *item = node->first; item != NULL; item = item->next)
        *end++ = document_text(document, item);
}

bitset changes_compile(struct compiler *compiler, const struct user_map *user,
                       struct change_rules *rules)
{
    bitset writable = 0;

    rules->user = user;
    if (rules->merge != NULL)
        compile_merge(compiler->document, rules);
    if (!compiler_is_map(compiler, rules->fields, "{nickname: handle}"))
        return 0;

    rules->written =
        pool_calloc(compiler->document->pool, rules->fields->count + 1, sizeof(*rules->written));
    for (const struct node *node = rules->fields->first; node != NULL; node = node->next) {
        struct written_field *field = &rules->written[rules->written_count];

        if (!compiler_is_removed(compiler, node->key) &&
            compile_field(compiler, node, rules, field)) {
            writable |= BIT(field->name.field);
            rules->written_count++;
        }
    }
    return writable;
}

/* Checking */

static bool check_value(const struct change_rules *rules, struct field_name name,
                        const json_t *value, struct fault *fault)
{
    const struct written_field *field = NULL;
    struct buf known = {0};

    for (size_t i = 0; i < rules->written_count; i++) {
        if (field_name_equal(&rules->written[i].name, &name))
            field = &rules->written[i];
    }
    if (field == NULL)
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot write `%s%s%.64s`.",
                         field_names[name.field], name.part ? "." : "", name.part ? name.part : "");
    if (field->values == NULL || value_table_find(field->values, value) != NULL ||
        (json_is_null(value) && name.field != FIELD_STATUS))
        return true;

    for (const struct value_row *row = field->values; row != NULL; row = row->next)
        buf_printf(&known, "%s%s", known.len > 0 ? ", " : "", row->key);
    fault_set(fault, FAULT_UNSUPPORTED, "At this provider, `%s` can be set only to: %.200s.",
              field_names[name.field], known.data);
    buf_free(&known);
    return false;
}

bool changes_check(const struct change_rules *rules, const char *name, json_t *value,
                   struct fault *fault)
{
    enum field field = field_named(name, strlen(name));
    const char *part;
    json_t *member;

    if (field_type(field) != TYPE_OBJECT)
        return check_value(rules, (struct field_name){field}, value, fault);
    if (json_is_null(value))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot clear `%s` whole. Set each part to null.", name);

    json_object_foreach (value, part, member) {
        if (!check_value(rules, (struct field_name){field, part}, member, fault))
            return false;
    }
    return true;
}

/* Building */

static json_t *value_in(const json_t *user, const struct field_name *name)
{
    json_t *value = json_object_get(user, field_names[name->field]);

    return name->part ? json_object_get(value, name->part) : value;
}

bool changes_any(const struct change_rules *rules, json_t *patch)
{
    for (size_t i = 0; i < rules->written_count; i++) {
        if (value_in(patch, &rules->written[i].name) != NULL)
            return true;
    }
    return false;
}

bool changes_resend(const struct change_rules *rules, json_t *patch)
{
    return changes_any(rules, patch) &&
           (rules->merge_all || rules->merged != NULL || rules->format == FORMAT_JSON_PATCH ||
            json_object_get(patch, "attributes") != NULL);
}

/* Whether the vendor replaces what holds this field, so that it is cleared by leaving it out. */
static bool is_sent_whole(const struct change_rules *rules, const struct written_field *field)
{
    const struct path_step *top = field->to->first;

    return rules->format == FORMAT_JSON_PATCH ||
           (top->next != NULL && (rules->merge_all || text_index(rules->merged, top->name) >= 0));
}

/*
 * An object is sent with the members that stay, in case the vendor replaces it. It also keeps the
 * nulls of the members that go, in case the vendor merges it.
 */
static json_t *merged_object(const struct change_rules *rules, json_t *before, json_t *change)
{
    json_t *merged = merge_patch(before, change), *member;
    const char *name;

    json_object_foreach (rules->format == FORMAT_OBJECT ? change : NULL, name, member) {
        if (json_is_null(member))
            json_object_set(merged, name, member);
    }
    return merged;
}

static json_t *vendor_value(const struct change_rules *rules, const struct written_field *field,
                            json_t *change, const json_t *user)
{
    if (field->values != NULL)
        return constant_to_json(value_table_find(field->values, change));
    if (json_is_object(change))
        return merged_object(rules, value_in(user, &field->name), change);
    if (json_text(change) != NULL)
        return json_string(
            user_map_strip_prefix(rules->user, field->name.field, json_text(change)));
    return json_incref(change);
}

/* Several cleared fields may each add to one list, such as Firebase's `deleteAttribute`. */
static void add_members(json_t *body, json_t *members)
{
    const char *name;
    json_t *value;

    json_object_foreach (members, name, value) {
        if (json_array_extend(json_object_get(body, name), value) != 0)
            json_object_set(body, name, value);
    }
}

/* Such a template holds nothing of a caller's, so it cannot fail. It may be NULL. */
static json_t *render_fixed(const struct json_template *template)
{
    return template ? json_template_render(template, &(struct arguments){0}, NULL) : NULL;
}

static void clear_field(const struct change_rules *rules, const struct written_field *field,
                        json_t *body)
{
    json_t *clear = render_fixed(field->clear);

    if (json_is_object(clear))
        add_members(body, clear);
    else if (is_sent_whole(rules, field))
        path_remove(field->to, body);
    else
        path_write(field->to, body, clear ? json_incref(clear) : json_null());
    json_decref(clear);
}

static void write_names(const struct change_rules *rules, json_t *names, struct buf *url)
{
    struct buf text = {0};
    const char *name;
    json_t *unused;

    json_object_foreach (names, name, unused)
        buf_printf(&text, "%s%s", text.len > 0 ? "," : "", name);
    query_add(url, rules->names_param, buf_text(&text));
    buf_free(&text);
}

void changes_add(const struct change_rules *rules, json_t *patch, json_t *record,
                 const json_t *user, struct draft *draft)
{
    bool whole = rules->merge_all || rules->format == FORMAT_JSON_PATCH;
    json_t *body = whole ? json_deep_copy(record) : json_object(), *names = json_object();

    if (draft->body != NULL)
        json_object_update(body, draft->body);

    for (size_t i = 0; i < rules->written_count; i++) {
        const struct written_field *field = &rules->written[i];
        const char *top = field->to->first->name;
        json_t *change = value_in(patch, &field->name);

        if (change == NULL)
            continue;
        if (text_index(rules->merged, top) >= 0 && json_object_get(body, top) == NULL)
            json_object_set_new(body, top, json_deep_copy(json_object_get(record, top)));

        if (json_is_null(change))
            clear_field(rules, field, body);
        else
            path_write(field->to, body, vendor_value(rules, field, change, user));
        json_object_set(names, top, json_null());

        json_t *with =
            json_equal(change, value_in(user, &field->name)) ? NULL : render_fixed(field->with);
        json_object_update_recursive(body, with);
        json_object_update(names, with);
        json_decref(with);
    }

    if (rules->names_param != NULL)
        write_names(rules, names, &draft->request->url);
    json_decref(draft->body);
    draft->body =
        rules->format == FORMAT_JSON_PATCH ? json_patch_between(record, body) : json_incref(body);
    json_decref(body);
    json_decref(names);
}
