#include "adapters/draft.h"

#include <assert.h>

#include "adapters/translate.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

void draft_start(struct draft *draft, json_t *source)
{
    draft->source = source;
    draft->user = json_object();
    draft->wrong = NULL;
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

    if (draft->wrong != NULL) {
        result_fail_on_member(result, draft->wrong);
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

json_t *draft_take_any(struct draft *draft, const char *name)
{
    json_t *value = json_object_get(draft->source, name);

    if (value == NULL)
        return NULL;

    assert(draft->taken_count < DRAFT_TAKEN_MAX);
    draft->taken[draft->taken_count++] = name;
    return json_is_null(value) || text_is(json_text(value), "") ? NULL : value;
}

json_t *draft_take(struct draft *draft, const char *name, json_type type)
{
    json_t *value = draft_take_any(draft, name);

    if (value == NULL || (type == JSON_STRING ? json_text(value) != NULL : value->type == type))
        return value;
    note_wrong(draft, name);
    return NULL;
}

const char *draft_take_text(struct draft *draft, const char *name)
{
    return json_text(draft_take(draft, name, JSON_STRING));
}

const char *draft_inner_text(struct draft *draft, const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);

    if (value != NULL && !json_is_null(value) && json_text(value) == NULL)
        note_wrong(draft, name);
    return json_get_text(object, name);
}

json_t *draft_take_objects(struct draft *draft, const char *name)
{
    json_t *members = draft_take(draft, name, JSON_ARRAY), *member;
    size_t i;

    json_array_foreach (members, i, member) {
        if (!json_is_object(member))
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

    if (value == NULL)
        return;
    if (field_accepts(field, value))
        json_object_set_nocheck(draft->user, field_names[field], value);
    else
        note_wrong(draft, name);
}

void draft_take_groups(struct draft *draft, const char *name)
{
    json_t *members = draft_take(draft, name, JSON_ARRAY), *member;
    size_t i;

    if (members == NULL)
        return;

    json_t *groups = json_array();
    json_array_foreach (members, i, member) {
        if (json_array_append_new(groups, json_id_text(member)) != 0)
            note_wrong(draft, name);
    }
    json_object_set_new(draft->user, "groups", groups);
}

void draft_set(struct draft *draft, enum field field, const char *text)
{
    json_set_text(draft->user, field_names[field], text);
}

void draft_set_part(struct draft *draft, enum field field, const char *part, const char *text)
{
    if (text != NULL && text[0] != '\0')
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
    json_int_t count = json_integer_value(value);
    int64_t time;

    if (json_is_integer(value) && count <= TIME_MAX / unit)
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

void draft_set_contact(struct draft *draft, enum field field, const char *text)
{
    if (text != NULL && !is_masked_or_hashed(field, text) &&
        json_object_get(draft->user, field_names[field]) == NULL)
        draft_set(draft, field, text);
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
