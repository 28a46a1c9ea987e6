/* Applies a `user:` mapping to a vendor's record. */
#include "adapters/common/user_map_internal.h"

#include <stdlib.h>

#include "adapters/common/results.h"
#include "adapters/common/user_builder.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

/* As seconds this is in the year 5138, and as milliseconds in 1973. */
#define EPOCH_SECONDS_MAX 1e11

/* A ban for good is often a huge count of seconds. As milliseconds this is in 2001. */
#define FUTURE_SECONDS_MAX 1e12

static misfit_observer *on_misfit;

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
    const char *text = json_text(value);

    if (text != NULL && (date_parse(text, 0, time) || date_parse_day(text, time)))
        return true;

    json_t *digits = json_as_text(value);
    char *end = NULL;
    double count = digits ? strtod(json_text(digits), &end) : 0;
    bool is_number = digits != NULL && end != json_text(digits) && *end == '\0';

    json_decref(digits);
    if (as == AS_SECONDS || (as == AS_IS && count < EPOCH_SECONDS_MAX) ||
        (as == AS_FUTURE && count <= FUTURE_SECONDS_MAX))
        count *= 1000;

    /* A negative end, such as -1, often means "never". */
    if (!is_number || !(count <= (double)TIME_MAX) || (as == AS_FUTURE && count < 0))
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
        *unreadable |= value != NULL && !read_time(value, AS_FUTURE, &time);
        return json_boolean(*unreadable || time > clock_wall());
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

/* The vendor's value, as a table sees it. */
static json_t *read_converted(const struct source *source, json_t *record, bool *unreadable)
{
    json_t *value = path_read(source->from, record);

    if (source->as != AS_IS)
        replace(&value, convert(source, value, unreadable));
    return value;
}

static json_t *read_source(const struct source *source, enum field field, json_t *record,
                           bool *unreadable)
{
    json_t *value = read_converted(source, record, unreadable);

    /* Neither `absent` nor `default` may let in a user whose status is garbled. */
    if (field == FIELD_STATUS)
        *unreadable |=
            path_is_barred(source->from, record) ||
            (value && !json_text(value) && !json_is_numeric(value) && !json_is_boolean(value));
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

static bool has_form(enum field field, const char *text)
{
    if (field == FIELD_BIRTH_DECADE)
        return strspn(text, TEXT_DIGITS) == 4 && text_is(text + 3, "0s");
    if (field == FIELD_GENDER)
        return text_index(user_map_genders, text) >= 0;
    return field != FIELD_BIRTHDATE || is_birthdate(text);
}

static bool store_text(struct user_builder *builder, const struct field_name *name, json_t *value)
{
    json_t *text = json_text(value) ? json_incref(value) : json_as_text(value);

    if (text == NULL || !has_form(name->field, json_text(text))) {
        json_decref(text);
        return false;
    }

    if (name->part != NULL)
        builder_set_part(builder, name->field, name->part, json_text(text));
    else if (name->field == FIELD_EMAIL || name->field == FIELD_PHONE_NUMBER)
        builder_set_contact(builder, name->field, json_text(text));
    else if (name->field == FIELD_LOCALE)
        builder_set_locale(builder, json_text(text));
    else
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
                    text_index(user_map_statuses, json_text(value)) >= 0 ? json_text(value)
                                                                         : "inactive");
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

static const char *expected_form(const struct source *source, enum field field)
{
    if (source->as == AS_JSON)
        return "JSON inside a string, with a value that fits the field";
    if (field_type(field) == TYPE_TIME || (source->as != AS_IS && source->as != AS_PRESENT))
        return "a time such as 2024-05-01T12:00:00Z, a date, or a count since 1970";

    switch (field) {
    case FIELD_STATUS:
        return "text, a number, true or false";
    case FIELD_GROUPS:
        return "a list of names or ids";
    case FIELD_GENDER:
        return "male or female";
    case FIELD_BIRTHDATE:
        return "YYYY-MM-DD or YYYY";
    case FIELD_BIRTH_DECADE:
        return "a decade such as 1990s";
    default:
        return "text or a number";
    }
}

/* Returns whether the field is settled, so that no further source is tried. */
static bool map_source(struct user_builder *builder, const struct field_name *name,
                       const struct source *source, json_t *record)
{
    bool unreadable = false;
    json_t *value = read_source(source, name->field, record, &unreadable);
    bool stored = value != NULL && !unreadable && store(builder, name, value);
    bool misfit = unreadable || (value != NULL && !stored);

    if (name->field == FIELD_SUBJECT && !stored && (misfit || source->next == NULL))
        builder->wrong = source->from->text;
    else if (misfit && on_misfit != NULL)
        on_misfit(name, source->from->text, expected_form(source, name->field));

    if (misfit && name->field == FIELD_STATUS)
        builder_set(builder, FIELD_STATUS,
                    text_is(json_text(value), "frozen") ? "frozen" : "inactive");
    json_decref(value);
    return stored || (misfit && (name->field == FIELD_SUBJECT || name->field == FIELD_STATUS));
}

static void map_field(struct user_builder *builder, const struct mapped_field *mapped,
                      json_t *record)
{
    const struct source *source = mapped->sources;

    while (source != NULL && !map_source(builder, &mapped->name, source, record))
        source = source->next;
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

void user_map_observe(misfit_observer *observer)
{
    on_misfit = observer;
}

bool user_map_is_in_state(const struct user_map *map, json_t *record, const char *status,
                          const char *const *theirs)
{
    const struct source *source = NULL;
    size_t ways = 0;
    bool found = false, unreadable = false;

    for (size_t i = 0; i < map->count; i++)
        source = map->fields[i].name.field == FIELD_STATUS ? map->fields[i].sources : source;

    for (; source != NULL; source = source->next) {
        json_t *value = read_converted(source, record, &unreadable), *text = json_as_text(value);
        const struct constant *ours = value_table_find(source->values, value);

        for (const struct value_row *row = source->values; row != NULL; row = row->next)
            ways += text_is(row->value->text, status);
        found |= theirs ? text_index(theirs, json_text(text)) >= 0
                        : text_is(ours ? ours->text : json_text(text), status);
        json_decref(text);
        json_decref(value);
    }
    return found && !unreadable && (theirs != NULL || ways <= 1);
}
