#include "adapters/common/user_builder.h"

#include <assert.h>

#include "adapters/common/results.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

void builder_start(struct user_builder *builder, json_t *source)
{
    builder->source = source;
    builder->user = json_object();
    builder->wrong = NULL;
    builder->repairs = NULL;
    builder->taken_count = 0;
}

static bool was_taken(const struct user_builder *builder, const char *name)
{
    for (size_t i = 0; i < builder->taken_count; i++) {
        if (builder->taken[i][0] == name[0] && strcmp(builder->taken[i], name) == 0)
            return true;
    }
    return false;
}

json_t *builder_finish(struct user_builder *builder, struct result *result)
{
    const char *name;
    json_t *value;

    json_decref(builder->repairs);

    if (builder->wrong != NULL) {
        result_fail_on_member(result, builder->wrong);
        mem_free(result->subject);
        result->subject = mem_strdup(json_get_text(builder->user, "subject"));
        json_decref(builder->user);
        return NULL;
    }

    json_object_foreach (builder->source, name, value) {
        if (!json_is_null(value) && !was_taken(builder, name))
            json_object_set(json_child(builder->user, "attributes"), name, value);
    }
    return builder->user;
}

static void note_wrong(struct user_builder *builder, const char *name)
{
    if (builder->wrong == NULL)
        builder->wrong = name;
}

static bool is_absent(const json_t *value)
{
    return value == NULL || json_is_null(value) || text_is(json_text(value), "");
}

/* A new value of that type, or NULL if there is no obvious one. */
static json_t *repair(json_t *value, json_type type)
{
    int64_t number;

    switch (type) {
    case JSON_STRING:
        return json_as_text(value);
    case JSON_INTEGER:
        return json_to_int(value, &number) ? json_integer(number) : NULL;
    case JSON_ARRAY: /* a list of one, sent as its only member */
        return json_is_object(value) ? json_pack("[O]", value) : NULL;
    case JSON_OBJECT: /* how PHP writes an empty object */
        return json_is_array(value) && json_array_size(value) == 0 ? json_object() : NULL;
    default:
        return NULL;
    }
}

json_t *builder_coerce(struct user_builder *builder, json_t *value, json_type type,
                       const char *name)
{
    if (is_absent(value))
        return NULL;
    if (type == JSON_STRING ? json_text(value) != NULL : json_typeof(value) == type)
        return value;

    json_t *repaired = repair(value, type);
    if (repaired == NULL) {
        note_wrong(builder, name);
        return NULL;
    }
    if (builder->repairs == NULL)
        builder->repairs = json_array();
    json_array_append_new(builder->repairs, repaired);
    return repaired;
}

json_t *builder_take_any(struct user_builder *builder, const char *name)
{
    json_t *value = json_object_get(builder->source, name);

    if (value == NULL)
        return NULL;

    assert(builder->taken_count < BUILDER_TAKEN_MAX);
    builder->taken[builder->taken_count++] = name;
    return is_absent(value) ? NULL : value;
}

json_t *builder_take(struct user_builder *builder, const char *name, json_type type)
{
    return builder_coerce(builder, builder_take_any(builder, name), type, name);
}

const char *builder_take_text(struct user_builder *builder, const char *name)
{
    return json_text(builder_take(builder, name, JSON_STRING));
}

const char *builder_inner_text(struct user_builder *builder, const json_t *object, const char *name)
{
    return json_text(builder_coerce(builder, json_object_get(object, name), JSON_STRING, name));
}

json_t *builder_take_objects(struct user_builder *builder, const char *name)
{
    json_t *members = builder_take(builder, name, JSON_ARRAY), *member;
    size_t i;

    json_array_foreach (members, i, member) {
        if (!json_is_object(member) && !json_is_null(member))
            note_wrong(builder, name);
    }
    return members;
}

void builder_take_subject(struct user_builder *builder, const char *name)
{
    json_t *subject = json_id_text(builder_take_any(builder, name));

    if (subject == NULL)
        note_wrong(builder, name);
    else
        json_object_set_new_nocheck(builder->user, "subject", subject);
}

void builder_copy(struct user_builder *builder, const char *name, enum field field)
{
    json_t *value = builder_take_any(builder, name);

    if (field_type(field) == TYPE_TEXT)
        value = builder_coerce(builder, value, JSON_STRING, name);

    if (value == NULL)
        return;
    if (field_type(field) == TYPE_BOOLEAN)
        builder_set_verified(builder, field, value);
    else if (field_accepts(field, value))
        json_object_set_nocheck(builder->user, field_names[field], value);
    else
        note_wrong(builder, name);
}

void builder_set_verified(struct user_builder *builder, enum field field, const json_t *value)
{
    bool verified;

    json_object_set_new(builder->user, field_names[field],
                        json_boolean(json_to_bool(value, &verified) && verified));
}

bool builder_add_group(struct user_builder *builder, const json_t *group)
{
    json_t *id = json_id_text(group);

    if (id == NULL || text_is_damaged(json_text(id))) {
        json_decref(id);
        return false;
    }
    if (json_object_get(builder->user, "groups") == NULL)
        json_object_set_new(builder->user, "groups", json_array());
    json_array_append_new(json_object_get(builder->user, "groups"), id);
    return true;
}

void builder_take_groups(struct user_builder *builder, const char *name)
{
    json_t *members = builder_take(builder, name, JSON_ARRAY), *member;
    size_t i;

    if (members != NULL)
        json_object_del(builder->user, "groups");

    json_array_foreach (members, i, member) {
        if (!builder_add_group(builder, member))
            note_wrong(builder, name);
    }
}

void builder_set(struct user_builder *builder, enum field field, const char *text)
{
    json_set_text(builder->user, field_names[field], text);
}

void builder_set_part(struct user_builder *builder, enum field field, const char *part,
                      const char *text)
{
    if (text != NULL && text[0] != '\0' && !(field == FIELD_EXTERNAL_IDS && text_is_damaged(text)))
        json_set_text(json_child(builder->user, field_names[field]), part, text);
}

void builder_set_time(struct user_builder *builder, enum field field, int64_t time)
{
    char text[DATE_SIZE];

    if (time > 0)
        builder_set(builder, field, date_format(text, time));
}

void builder_take_time(struct user_builder *builder, const char *name, enum field field,
                       int64_t unit)
{
    const json_t *value = builder_take_any(builder, name);
    int64_t count, time;

    if (json_to_int(value, &count) && count <= TIME_MAX / unit)
        builder_set_time(builder, field, count > 0 ? count * unit : 0);
    else if (json_text(value) != NULL && date_parse(json_text(value), DATE_ZONE_REQUIRED, &time))
        builder_set_time(builder, field, time);
    else if (value != NULL)
        note_wrong(builder, name);
}

/* One x may start a phone number's extension; 32 hex digits are the shortest common hash. */
static bool is_masked_or_hashed(enum field field, const char *text)
{
    return strchr(text, '*') != NULL ||
           (field == FIELD_PHONE_NUMBER && strcasestr(text, "xx") != NULL) ||
           (strlen(text) >= 32 && text_only(text, TEXT_DIGITS "abcdefABCDEF"));
}

void phone_number_write(struct buf *out, const char *text)
{
    /* `(0)` is dialled only within the country. The rest only make a number easier to read. */
    static const char *const separators[] = {
        "(0)", " ", "-", ".", "(", ")", "/", "\u00a0", "\u2011", "\u2013", "\u202f",
    };
    struct buf number = {0};

    text += text_starts(text, "tel:") ? strlen("tel:") : 0;

    /* RFC 3966 puts an extension after a semicolon. */
    const char *extension = strchrnul(text, ';');
    buf_add(&number, text, (size_t)(extension - text));
    for (size_t i = 0; i < COUNT_OF(separators); i++)
        buf_replace(&number, separators[i], "");

    if (number.data[0] == '+' && text_only(number.data + 1, TEXT_DIGITS))
        buf_printf(out, "%s%s", number.data, extension);
    else
        buf_puts(out, text);
    buf_free(&number);
}

void builder_set_contact(struct user_builder *builder, enum field field, const char *text)
{
    struct buf number = {0};

    if (text == NULL || is_masked_or_hashed(field, text) || text_is_damaged(text) ||
        json_object_get(builder->user, field_names[field]) != NULL)
        return;

    if (field == FIELD_PHONE_NUMBER)
        phone_number_write(&number, text);
    builder_set(builder, field, number.data ? number.data : text);
    buf_free(&number);
}

void builder_set_locale(struct user_builder *builder, const char *text)
{
    struct buf tag = {0};

    if (text == NULL)
        return;
    buf_puts(&tag, text);
    buf_replace(&tag, "_", "-");
    builder_set(builder, FIELD_LOCALE, tag.data);
    buf_free(&tag);
}
