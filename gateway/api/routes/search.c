#include "gateway/api/routes/search.h"

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { ATTRIBUTE_NAME_MAX = 64, VALUE_MAX = 1024 };

static bool check_attribute(const char *attribute, struct fault *fault)
{
    if (strlen(attribute) > ATTRIBUTE_NAME_MAX || !text_only(attribute, TEXT_ALNUM "_"))
        return fault_set(
            fault, FAULT_INVALID_REQUEST,
            "`attributes.%.64s`: an attribute's name is up to %d letters, digits and _.", attribute,
            ATTRIBUTE_NAME_MAX);
    if (attribute_is_secret(attribute))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "`attributes.%s` is named like a secret, and those are never served.",
                         attribute);
    return true;
}

static bool is_scalar(const json_t *value)
{
    return value != NULL && !json_is_object(value) && !json_is_array(value) && !json_is_null(value);
}

/* A number, true, false or a quoted string is taken as JSON; anything else is text. */
static json_t *typed_value(const char *text)
{
    bool padded = text[0] == ' ' || (text[0] != '\0' && text[strlen(text) - 1] == ' ');
    json_t *value = padded ? NULL : json_read(text, strlen(text), JSON_READ_STRICT, NULL);

    if (is_scalar(value))
        return value;
    json_decref(value);
    return json_string(text);
}

/* Values between commas, or a JSON array of scalars. NULL if one is empty or not a scalar. */
static json_t *list_value(const char *text, json_t *(*read_member)(const char *))
{
    bool as_json = text[0] == '[' && read_member == typed_value;
    json_t *list = as_json ? json_read(text, strlen(text), JSON_READ_STRICT, NULL) : json_array();
    char *copy = as_json ? NULL : mem_strdup(text), *rest = copy, *member;

    while ((member = strsep(&rest, ",")) != NULL)
        json_array_append_new(list, member[0] != '\0' ? read_member(member) : json_null());
    mem_free(copy);

    bool valid = json_array_size(list) > 0;
    for (size_t i = 0; i < json_array_size(list); i++)
        valid &= is_scalar(json_array_get(list, i));
    if (valid)
        return list;
    json_decref(list);
    return NULL;
}

static const char *read_operand(struct filter *filter, const char *text)
{
    switch (filter->comparison) {
    case COMPARE_CONTAINS:
        filter->value = json_string(text);
        return NULL;
    case COMPARE_IN:
    case COMPARE_NIN:
        filter->value = list_value(text, typed_value);
        return filter->value ? NULL : "values between commas, or a JSON array of them";
    case COMPARE_RANGE:
        filter->value = list_value(text, typed_value);
        return json_array_size(filter->value) == 2 ? NULL : "two values with a comma between";
    case COMPARE_ISNULL:
        filter->value = typed_value(text);
        return json_is_boolean(filter->value) ? NULL : "true or false";
    default:
        filter->value = typed_value(text);
        return NULL;
    }
}

/* `name` is what follows "attributes.": NAME or NAME[op]. */
static bool read_attribute(struct filter *filter, const char *name, struct fault *fault)
{
    const char *bracket = strchrnul(name, '[');

    filter->attribute = mem_strndup(name, (size_t)(bracket - name));
    if (!check_attribute(filter->attribute, fault))
        return false;
    if (*bracket == '\0')
        return true;

    char *word = mem_strndup(bracket + 1, strcspn(bracket + 1, "]"));
    int comparison =
        text_is(bracket + 1 + strlen(word), "]") ? text_index(comparison_names, word) : -1;
    struct buf known = {0};

    mem_free(word);
    if (comparison >= 0) {
        filter->comparison = comparison;
        return true;
    }
    text_join(&known, comparison_names);
    fault_set(fault, FAULT_INVALID_REQUEST,
              "`attributes.%.80s` has an unknown operator. Use one of %s.", name, known.data);
    buf_free(&known);
    return false;
}

/* A bare date includes that whole day, at either end of the range. */
static const char *read_time(struct filter *filter, const char *text)
{
    struct buf repaired = {0};
    int64_t time;

    /* An offset's unescaped `+` arrives as a space. */
    buf_puts(&repaired, text);
    if (repaired.len > 20 && strchr(repaired.data + 19, ' ') != NULL)
        *strchr(repaired.data + 19, ' ') = '+';

    if (date_parse_day(text, &time))
        filter->value = json_integer(filter->kind == FILTER_CREATED_TO ? time + DAYS(1) - 1 : time);
    else if (date_parse(repaired.data, DATE_ZONE_REQUIRED, &time))
        filter->value = json_integer(time);
    buf_free(&repaired);
    return filter->value ? NULL : "an RFC 3339 time such as 2024-05-01T08:00:00Z, or a day in UTC";
}

/* People group the digits with spaces, dashes and brackets. An unescaped `+` arrives as a space. */
static const char *read_phone_number(struct filter *filter, const char *text)
{
    enum { DIGITS_MIN = 4, DIGITS_MAX = 15 };
    struct buf number = {0};

    buf_putc(&number, '+');
    for (const char *at = text; *at != '\0'; at++) {
        if (*at >= '0' && *at <= '9')
            buf_putc(&number, *at);
    }
    if ((text[0] == '+' || text[0] == ' ') && text_only(text + 1, "0123456789 -()") &&
        number.len > DIGITS_MIN && number.len <= 1 + DIGITS_MAX && number.data[1] != '0')
        filter->value = json_string(number.data);
    buf_free(&number);
    return filter->value ? NULL : "a number with + and its country code, such as +8619900000001";
}

/* Sets the filter's value. Returns NULL, or what was expected instead of `text`. */
static const char *read_value(struct filter *filter, const char *text)
{
    switch (filter->kind) {
    case FILTER_ATTRIBUTE:
        return read_operand(filter, text);
    case FILTER_CREATED_FROM:
    case FILTER_CREATED_TO:
        return read_time(filter, text);
    case FILTER_PHONE_NUMBER:
        return read_phone_number(filter, text);
    case FILTER_GROUP:
        filter->value = list_value(text, json_string);
        return filter->value ? NULL : "group ids with commas between";
    case FILTER_GENDER:
        filter->value = json_string(text);
        return text_is(text, "male") || text_is(text, "female") ? NULL : "male or female";
    default:
        filter->value = json_string(text);
        return NULL;
    }
}

static bool read_filter(struct query *query, const char *name, struct fault *fault)
{
    bool on_attribute = text_starts(name, ATTRIBUTE_PREFIX);
    int kind = on_attribute ? FILTER_ATTRIBUTE : text_index(filter_names, name);

    if (kind < 0 || (kind == FILTER_ATTRIBUTE && !on_attribute))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "Unknown query parameter `%.64s`. GET /providers lists the filters.",
                         name);
    if (query->filter_count == QUERY_FILTERS_MAX)
        return fault_set(fault, FAULT_INVALID_REQUEST, "A query takes %d filters at most.",
                         QUERY_FILTERS_MAX);
    if (strlen(param_value(name)) > VALUE_MAX)
        return fault_set(fault, FAULT_INVALID_REQUEST, "`%.80s` is longer than %d bytes.", name,
                         VALUE_MAX);

    struct filter *filter = &query->filters[query->filter_count++];
    filter->kind = kind;
    if (on_attribute && !read_attribute(filter, name + strlen(ATTRIBUTE_PREFIX), fault))
        return false;

    const char *expected = read_value(filter, param_value(name));
    return expected == NULL ||
           fault_set(fault, FAULT_INVALID_REQUEST, "`%.80s` must be %s.", name, expected);
}

static bool read_sort(struct query *query, const char *sort, struct fault *fault)
{
    query->sort = mem_strdup(sort);
    if (sort_attribute(sort) != NULL)
        return check_attribute(sort_attribute(sort), fault);
    if (sort_field(sort) == FIELD_ATTRIBUTES)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "`sort` has to name the attribute, as in `attributes.level`.");
    return sort_field(sort) != FIELD_COUNT ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "`sort` names no field: `%.64s`. GET /providers lists the sorts.", sort);
}

static bool read_limit(const char *text, size_t *limit, struct fault *fault)
{
    int64_t value;

    if (!text_to_int(text, &value) || value < 1 || value > LIMIT_MAX)
        return fault_set(fault, FAULT_INVALID_REQUEST, "`limit` must be a number from 1 to %d.",
                         LIMIT_MAX);
    *limit = (size_t)value;
    return true;
}

bool search_parse(const struct params *params, struct query *query, size_t *limit,
                  struct fault *fault)
{
    bool valid = true;

    *limit = LIMIT_DEFAULT;
    for (const char *name = params_next(params, NULL); name != NULL && valid;
         name = params_next(params, name)) {
        if (text_is(name, "limit"))
            valid = read_limit(param_value(name), limit, fault);
        else if (text_is(name, "sort"))
            valid = read_sort(query, param_value(name), fault);
        else if (!text_is(name, "provider") && !text_is(name, "cursor"))
            valid = read_filter(query, name, fault);
    }
    return valid;
}
