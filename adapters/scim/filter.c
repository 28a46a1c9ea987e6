#include "adapters/scim/filter.h"

#include <strings.h>

#include "adapters/scim/user.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

const char *const scim_sorts[] = {
    "created_at",          "-created_at", "updated_at", "-updated_at", "preferred_username",
    "-preferred_username", "nickname",    "-nickname",  "family_name", "-family_name",
    "attributes",          "-attributes", NULL,
};

static const char *const paths[FIELD_COUNT] = {
    [FIELD_NICKNAME] = "nickName",
    [FIELD_FAMILY_NAME] = "name.familyName",
    [FIELD_PREFERRED_USERNAME] = "userName",
    [FIELD_EMAIL] = "emails.value",
    [FIELD_GROUPS] = "groups.value",
    [FIELD_CREATED_AT] = "meta.created",
    [FIELD_UPDATED_AT] = "meta.lastModified",
};

static const char *const searched[] = {"userName", "displayName", "nickName", "emails.value"};

static const char *const operators[COMPARE_COUNT] = {
    [COMPARE_EQ] = "eq", [COMPARE_NE] = "ne",  [COMPARE_LT] = "lt",       [COMPARE_LTE] = "le",
    [COMPARE_GT] = "gt", [COMPARE_GTE] = "ge", [COMPARE_CONTAINS] = "co",
};

static bool check_attribute(const char *name, struct fault *fault)
{
    return name == NULL || scim_is_attribute(name) ||
           fault_set(fault, FAULT_UNSUPPORTED,
                     "`attributes.%s` is not an attribute of this provider.", name);
}

bool scim_check_query(const struct query *query, struct fault *fault)
{
    for (size_t i = 0; i < query->filter_count; i++) {
        if (!check_attribute(query->filters[i].attribute, fault))
            return false;
    }
    return query->sort == NULL || check_attribute(sort_attribute(query->sort), fault);
}

/* A JSON string with no quote inside: there are servers whose parsers end a string at `\"`. */
static void add_string(struct buf *out, const char *text)
{
    buf_putc(out, '"');
    for (const unsigned char *c = (const unsigned char *)text; *c != '\0'; c++) {
        if (*c < ' ' || *c == '"' || *c == '\\')
            buf_printf(out, "\\u%04x", *c);
        else
            buf_putc(out, (char)*c);
    }
    buf_putc(out, '"');
}

/* The core schema says that these are strings, though `externalId=42` looks like a number. */
static bool is_core_string(const char *path)
{
    return strcasecmp(path, "externalId") == 0 || strcasecmp(path, "title") == 0 ||
           strcasecmp(path, "userType") == 0;
}

static void add_test(struct buf *out, const char *path, const char *test, const json_t *value)
{
    buf_printf(out, "%s %s ", path, test);
    if (json_text(value) != NULL) {
        add_string(out, json_text(value));
    } else {
        const char *quote = is_core_string(path) ? "\"" : "";

        buf_puts(out, quote);
        json_write(out, value);
        buf_puts(out, quote);
    }
}

static void add_tests(struct buf *out, const char *path, const char *test, const json_t *values,
                      const char *joint)
{
    for (size_t i = 0; i < json_array_size(values); i++) {
        buf_puts(out, i > 0 ? joint : "");
        add_test(out, path, test, json_array_get(values, i));
    }
}

static void add_comparison(struct buf *out, const struct filter *filter)
{
    const char *path = filter->attribute;

    switch (filter->comparison) {
    case COMPARE_IN:
        add_tests(out, path, "eq", filter->value, " or ");
        break;
    case COMPARE_NIN:
        add_tests(out, path, "ne", filter->value, " and ");
        break;
    case COMPARE_RANGE:
        add_test(out, path, "ge", json_array_get(filter->value, 0));
        buf_puts(out, " and ");
        add_test(out, path, "le", json_array_get(filter->value, 1));
        break;
    case COMPARE_ISNULL:
        buf_printf(out, json_is_true(filter->value) ? "not (%s pr)" : "%s pr", path);
        break;
    default:
        add_test(out, path, operators[filter->comparison], filter->value);
    }
}

static void add_filter(struct buf *out, const struct filter *filter)
{
    const char *path = filter->kind == FILTER_SEARCH ? NULL : paths[filter_field(filter->kind)];
    char time[DATE_SIZE];

    switch (filter->kind) {
    case FILTER_SEARCH:
        for (size_t i = 0; i < COUNT_OF(searched); i++) {
            buf_puts(out, i > 0 ? " or " : "");
            add_test(out, searched[i], "co", filter->value);
        }
        break;
    case FILTER_GROUP:
        add_tests(out, path, "eq", filter->value, " or ");
        break;
    case FILTER_CREATED_FROM:
    case FILTER_CREATED_TO:
        buf_printf(out, "%s %s \"%s\"", path, filter->kind == FILTER_CREATED_FROM ? "ge" : "le",
                   date_format(time, json_integer_value(filter->value)));
        break;
    case FILTER_ATTRIBUTE:
        add_comparison(out, filter);
        break;
    default:
        add_test(out, path, filter->kind == FILTER_NICKNAME_CONTAINS ? "co" : "eq", filter->value);
    }
}

static bool has_alternatives(const struct filter *filter)
{
    bool any_of = filter->kind == FILTER_GROUP ||
                  (filter->kind == FILTER_ATTRIBUTE && filter->comparison == COMPARE_IN);

    return filter->kind == FILTER_SEARCH || (any_of && json_array_size(filter->value) > 1);
}

void scim_add_query(struct buf *url, const struct query *query)
{
    struct buf all = {0};

    /* Parentheses only where they are needed, as the simplest servers know none. */
    for (size_t i = 0; i < query->filter_count; i++) {
        bool grouped = query->filter_count > 1 && has_alternatives(&query->filters[i]);

        buf_puts(&all, i > 0 ? " and " : "");
        buf_puts(&all, grouped ? "(" : "");
        add_filter(&all, &query->filters[i]);
        buf_puts(&all, grouped ? ")" : "");
    }
    if (all.len > 0)
        url_add_param(url, "filter", all.data);
    buf_free(&all);

    if (query->sort != NULL) {
        const char *attribute = sort_attribute(query->sort);

        url_add_param(url, "sortBy", attribute ? attribute : paths[sort_field(query->sort)]);
        url_add_param(url, "sortOrder", query->sort[0] == '-' ? "descending" : "ascending");
    }
}

void scim_add_ids(struct buf *url, const char *const *subjects)
{
    struct buf all = {0};
    int64_t count = 0;

    for (; subjects[count] != NULL; count++) {
        buf_puts(&all, count > 0 ? " or id eq " : "id eq ");
        add_string(&all, subjects[count]);
    }
    url_add_param(url, "filter", buf_text(&all));
    url_add_int(url, "count", count);
    buf_free(&all);
}
