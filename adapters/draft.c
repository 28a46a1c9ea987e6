#include "adapters/draft.h"

#include <assert.h>

#include "adapters/translate.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

void draft_start(struct draft *draft, json_t *source)
{
    draft->source = source;
    draft->user = json_object();
    draft->wrong = NULL;
    draft->repairs = NULL;
    draft->taken_count = 0;
}

static bool was_taken(const struct draft *draft, const char *name)
{
    for (size_t i = 0; i < draft->taken_count; i++) {
        if (draft->taken[i][0] == name[0] && strcmp(draft->taken[i], name) == 0)
            return true;
    }
    return false;
}

json_t *draft_finish(struct draft *draft, struct result *result)
{
    const char *name;
    json_t *value;

    json_decref(draft->repairs);

    if (draft->wrong != NULL) {
        result_fail_on_member(result, draft->wrong);
        mem_free(result->subject);
        result->subject = mem_strdup(json_get_text(draft->user, "subject"));
        json_decref(draft->user);
        return NULL;
    }

    json_object_foreach (draft->source, name, value) {
        if (!json_is_null(value) && !was_taken(draft, name))
            json_object_set(json_child(draft->user, "attributes"), name, value);
    }
    return draft->user;
}

static void note_wrong(struct draft *draft, const char *name)
{
    if (draft->wrong == NULL)
        draft->wrong = name;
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

json_t *draft_coerce(struct draft *draft, json_t *value, json_type type, const char *name)
{
    if (is_absent(value))
        return NULL;
    if (type == JSON_STRING ? json_text(value) != NULL : json_typeof(value) == type)
        return value;

    json_t *repaired = repair(value, type);
    if (repaired == NULL) {
        note_wrong(draft, name);
        return NULL;
    }
    if (draft->repairs == NULL)
        draft->repairs = json_array();
    json_array_append_new(draft->repairs, repaired);
    return repaired;
}

json_t *draft_take_any(struct draft *draft, const char *name)
{
    json_t *value = json_object_get(draft->source, name);

    if (value == NULL)
        return NULL;

    assert(draft->taken_count < DRAFT_TAKEN_MAX);
    draft->taken[draft->taken_count++] = name;
    return is_absent(value) ? NULL : value;
}

json_t *draft_take(struct draft *draft, const char *name, json_type type)
{
    return draft_coerce(draft, draft_take_any(draft, name), type, name);
}

const char *draft_take_text(struct draft *draft, const char *name)
{
    return json_text(draft_take(draft, name, JSON_STRING));
}

const char *draft_inner_text(struct draft *draft, const json_t *object, const char *name)
{
    return json_text(draft_coerce(draft, json_object_get(object, name), JSON_STRING, name));
}

json_t *draft_take_objects(struct draft *draft, const char *name)
{
    json_t *members = draft_take(draft, name, JSON_ARRAY), *member;
    size_t i;

    json_array_foreach (members, i, member) {
        if (!json_is_object(member) && !json_is_null(member))
            note_wrong(draft, name);
    }
    return members;
}

void draft_take_subject(struct draft *draft, const char *name)
{
    json_t *subject = json_id_text(draft_take_any(draft, name));

    if (subject == NULL)
        note_wrong(draft, name);
    else
        json_object_set_new_nocheck(draft->user, "subject", subject);
}

void draft_copy(struct draft *draft, const char *name, enum field field)
{
    json_t *value = draft_take_any(draft, name);

    if (field_type(field) == TYPE_TEXT)
        value = draft_coerce(draft, value, JSON_STRING, name);

    if (value == NULL)
        return;
    if (field_type(field) == TYPE_BOOLEAN)
        draft_set_verified(draft, field, value);
    else if (field_accepts(field, value))
        json_object_set_nocheck(draft->user, field_names[field], value);
    else
        note_wrong(draft, name);
}

void draft_set_verified(struct draft *draft, enum field field, const json_t *value)
{
    bool verified;

    json_object_set_new(draft->user, field_names[field],
                        json_boolean(json_to_bool(value, &verified) && verified));
}

bool draft_add_group(struct draft *draft, const json_t *group)
{
    json_t *id = json_id_text(group);

    if (id == NULL || text_is_damaged(json_text(id))) {
        json_decref(id);
        return false;
    }
    if (json_object_get(draft->user, "groups") == NULL)
        json_object_set_new(draft->user, "groups", json_array());
    json_array_append_new(json_object_get(draft->user, "groups"), id);
    return true;
}

void draft_take_groups(struct draft *draft, const char *name)
{
    json_t *members = draft_take(draft, name, JSON_ARRAY), *member;
    size_t i;

    if (members != NULL)
        json_object_del(draft->user, "groups");

    json_array_foreach (members, i, member) {
        if (!draft_add_group(draft, member))
            note_wrong(draft, name);
    }
}

void draft_set(struct draft *draft, enum field field, const char *text)
{
    json_set_text(draft->user, field_names[field], text);
}

void draft_set_part(struct draft *draft, enum field field, const char *part, const char *text)
{
    if (text != NULL && text[0] != '\0' && !(field == FIELD_EXTERNAL_IDS && text_is_damaged(text)))
        json_set_text(json_child(draft->user, field_names[field]), part, text);
}

void draft_set_time(struct draft *draft, enum field field, int64_t time)
{
    char text[DATE_SIZE];

    if (time > 0)
        draft_set(draft, field, date_format(text, time));
}

void draft_take_time(struct draft *draft, const char *name, enum field field, int64_t unit)
{
    const json_t *value = draft_take_any(draft, name);
    int64_t count, time;

    if (json_to_int(value, &count) && count <= TIME_MAX / unit)
        draft_set_time(draft, field, count > 0 ? count * unit : 0);
    else if (json_text(value) != NULL && date_parse(json_text(value), DATE_ZONE_REQUIRED, &time))
        draft_set_time(draft, field, time);
    else if (value != NULL)
        note_wrong(draft, name);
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
    /* `(0)` is dialled only within the country. The rest are the typographer's separators. */
    static const char *const ornaments[] = {
        "(0)", " ", "-", ".", "(", ")", "/", "\u00a0", "\u2011", "\u2013", "\u202f",
    };
    struct buf number = {0};

    text += text_starts(text, "tel:") ? strlen("tel:") : 0;

    /* RFC 3966 puts an extension after a semicolon. */
    const char *extension = strchrnul(text, ';');
    buf_add(&number, text, (size_t)(extension - text));
    for (size_t i = 0; i < COUNT_OF(ornaments); i++)
        buf_replace(&number, ornaments[i], "");

    if (number.data[0] == '+' && text_only(number.data + 1, TEXT_DIGITS))
        buf_printf(out, "%s%s", number.data, extension);
    else
        buf_puts(out, text);
    buf_free(&number);
}

void draft_set_contact(struct draft *draft, enum field field, const char *text)
{
    struct buf number = {0};

    if (text == NULL || is_masked_or_hashed(field, text) || text_is_damaged(text) ||
        json_object_get(draft->user, field_names[field]) != NULL)
        return;

    if (field == FIELD_PHONE_NUMBER)
        phone_number_write(&number, text);
    draft_set(draft, field, number.data ? number.data : text);
    buf_free(&number);
}

void draft_set_locale(struct draft *draft, const char *text)
{
    struct buf tag = {0};

    if (text == NULL)
        return;
    buf_puts(&tag, text);
    buf_replace(&tag, "_", "-");
    draft_set(draft, FIELD_LOCALE, tag.data);
    buf_free(&tag);
}
