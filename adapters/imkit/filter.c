#include "adapters/imkit/filter.h"

#include "gateway/base/text.h"

/* Members that are not in `attributes`. A filter on one could reveal a hidden field. */
static const char *const mapped[] = {
    "_id",
    "id",
    "__v",
    "nickname",
    "avatarUrl",
    "email",
    "lastLoginTime",
    "updatedAt",
    "token",
    "expirationDate",
    "expirationDateMS",
    "createdAt",
    "lastLoginTimeMS",
    NULL,
};

static const char *const operators[COMPARE_COUNT] = {
    [COMPARE_EQ] = "$eq", [COMPARE_NE] = "$ne",   [COMPARE_LT] = "$lt", [COMPARE_LTE] = "$lte",
    [COMPARE_GT] = "$gt", [COMPARE_GTE] = "$gte", [COMPARE_IN] = "$in", [COMPARE_NIN] = "$nin",
};

static json_t *literal_pattern(const json_t *text)
{
    struct buf pattern = {0};

    for (const char *c = json_text(text); *c != '\0'; c++) {
        if (strchr("\\^$.|?*+()[]{}", *c) != NULL)
            buf_putc(&pattern, '\\');
        buf_putc(&pattern, *c);
    }

    json_t *value = json_string(buf_text(&pattern));
    buf_free(&pattern);
    return value;
}

/* `$and` is not documented, so a member can be given each operator only once. */
static bool add_test(json_t *tests, const char *test, json_t *operand)
{
    bool unused = json_object_get(tests, test) == NULL;

    json_object_set_new(tests, test, operand);
    return unused;
}

static bool add_comparison(json_t *tests, enum comparison comparison, json_t *value)
{
    switch (comparison) {
    case COMPARE_CONTAINS:
        return add_test(tests, "$regex", literal_pattern(value));
    case COMPARE_ISNULL: /* $exists would take a stored null for a value */
        return add_test(tests, json_is_true(value) ? "$eq" : "$ne", json_null());
    case COMPARE_RANGE:
        return add_comparison(tests, COMPARE_GTE, json_array_get(value, 0)) &&
               add_comparison(tests, COMPARE_LTE, json_array_get(value, 1));
    default:
        return add_test(tests, operators[comparison], json_incref(value));
    }
}

static bool add_filter(json_t *all, const struct filter *filter, struct fault *fault)
{
    const char *member = filter->kind == FILTER_EMAIL ? "email" : "nickname";
    enum comparison comparison = COMPARE_EQ;

    if (filter->kind == FILTER_SEARCH || filter->kind == FILTER_NICKNAME_CONTAINS) {
        comparison = COMPARE_CONTAINS;
    } else if (filter->kind == FILTER_ATTRIBUTE) {
        member = filter->attribute;
        comparison = filter->comparison;
        if (text_index(mapped, member) >= 0)
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "`attributes.%s` is not an attribute of this provider.", member);
    }

    json_t *tests = json_child(all, member);
    if (filter->kind == FILTER_SEARCH)
        json_set_text(tests, "$options", "i");

    return add_comparison(tests, comparison, filter->value) ||
           fault_set(fault, FAULT_UNSUPPORTED,
                     "This provider cannot apply two filters of one kind to `%s`.", member);
}

json_t *imkit_filter(const struct query *query, struct fault *fault)
{
    json_t *all = json_object();

    for (size_t i = 0; i < query->filter_count; i++) {
        if (!add_filter(all, &query->filters[i], fault)) {
            json_decref(all);
            return NULL;
        }
    }
    return all;
}

json_t *imkit_filter_ids(const char *const *subjects)
{
    json_t *ids = json_array();

    for (; *subjects != NULL; subjects++)
        json_array_append_new(ids, json_string(*subjects));
    return json_pack("{s:{s:o}}", "_id", "$in", ids);
}
