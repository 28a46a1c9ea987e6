/* Queries in minapp's two languages: `where`, and the parameters of the v1 list. */
#include "adapters/common/http.h"
#include "adapters/minapp/minapp.h"

#include "gateway/base/net.h"
#include "gateway/base/text.h"

static const struct {
    const char *column;
    const char *test;
    const char *v1_parameter;
} conditions[FILTER_COUNT] = {
    [FILTER_SEARCH] = {"nickname", "$contains", "nickname__contains"},
    [FILTER_NICKNAME] = {"nickname", "$eq", "nickname"},
    [FILTER_NICKNAME_CONTAINS] = {"nickname", "$contains", "nickname__contains"},
    [FILTER_GENDER] = {"gender", "$eq", "gender"},
    [FILTER_GROUP] = {NULL, NULL, "group__in"},
    [FILTER_WECHAT_OPENID] = {"openid", "$eq", "openid"},
    [FILTER_WECHAT_UNIONID] = {"unionid", "$eq", "unionid"},
    [FILTER_CREATED_FROM] = {"created_at", "$gte", "created_at__gte"},
    [FILTER_CREATED_TO] = {"created_at", "$lte", "created_at__lte"},
};

static const char *const operators[COMPARE_COUNT] = {
    [COMPARE_EQ] = "$eq",       [COMPARE_NE] = "$ne",         [COMPARE_LT] = "$lt",
    [COMPARE_LTE] = "$lte",     [COMPARE_GT] = "$gt",         [COMPARE_GTE] = "$gte",
    [COMPARE_IN] = "$in",       [COMPARE_NIN] = "$nin",       [COMPARE_CONTAINS] = "$contains",
    [COMPARE_RANGE] = "$range", [COMPARE_ISNULL] = "$isnull",
};

static bool check_custom(const char *attribute, struct fault *fault)
{
    /* The vendor reads `a__b` as "b of a", which could reach into a built-in column. */
    if (attribute == NULL || (!minapp_is_mapped(attribute) && strstr(attribute, "__") == NULL))
        return true;
    return fault_set(fault, FAULT_UNSUPPORTED,
                     "`attributes.%s` is not a custom field of this provider.", attribute);
}

static bool check_group_query(const struct query *query, const struct filter *group,
                              struct fault *fault)
{
    for (size_t i = 0; i < json_array_size(group->value); i++) {
        if (!text_only(json_text(json_array_get(group->value, i)), TEXT_DIGITS))
            return fault_set(fault, FAULT_UNSUPPORTED, "This provider's `group` ids are numbers.");
    }
    if (query_filter(query, FILTER_ATTRIBUTE) != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot filter on `group` and `attributes` together.");
    if (query_filter(query, FILTER_SEARCH) && query_filter(query, FILTER_NICKNAME_CONTAINS))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "With `group`, this provider takes `q` or `nickname_contains`, not both.");
    if (query->sort != NULL && sort_field(query->sort) != FIELD_CREATED_AT)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "With `group`, this provider can `sort` by created_at only.");
    return true;
}

bool minapp_check_query(const struct operation *op, struct fault *fault)
{
    const struct query *query = op->query;
    const struct filter *group = query_filter(query, FILTER_GROUP);

    for (size_t i = 0; i < query->filter_count; i++) {
        if (!check_custom(query->filters[i].attribute, fault))
            return false;
    }
    if (query->sort != NULL && !check_custom(sort_attribute(query->sort), fault))
        return false;
    return group == NULL || check_group_query(query, group, fault);
}

/* A new reference to the filter's value in the vendor's terms. */
static json_t *operand(const struct filter *filter)
{
    json_int_t time = json_integer_value(filter->value);

    switch (filter->kind) {
    case FILTER_GENDER:
        return json_integer(text_is(json_text(filter->value), "male") ? 1 : 2);
    case FILTER_CREATED_FROM:
        return json_integer((time + 999) / 1000);
    case FILTER_CREATED_TO:
        return json_integer(time / 1000);
    default:
        return json_incref(filter->value);
    }
}

static json_t *condition(const char *column, const char *test, json_t *value)
{
    return json_pack("{s:{s:o}}", column, test, value);
}

static void add_order(struct vendor_request *request, const char *sort)
{
    const char *column = sort + (sort[0] == '-');

    if (sort_attribute(sort) != NULL)
        column = sort_attribute(sort);
    else if (sort_field(sort) == FIELD_SUBJECT)
        column = "id";

    url_add_param(&request->url, "order_by", sort[0] == '-' ? "-" : "");
    percent_encode(&request->url, column);
}

void minapp_add_where(struct vendor_request *request, const struct query *query)
{
    json_t *all = json_array();

    for (size_t i = 0; i < query->filter_count; i++) {
        const struct filter *filter = &query->filters[i];
        bool custom = filter->kind == FILTER_ATTRIBUTE;

        json_array_append_new(
            all, condition(custom ? filter->attribute : conditions[filter->kind].column,
                           custom ? operators[filter->comparison] : conditions[filter->kind].test,
                           operand(filter)));
    }
    if (query->filter_count > 0)
        request_add_json_param(request, "where", json_pack("{s:O}", "$and", all));
    json_decref(all);

    /* The vendor promises no order of its own. Ids have no ties, and new users come last. */
    add_order(request, query->sort ? query->sort : "subject");
}

void minapp_add_v1_filters(struct vendor_request *request, const struct query *query)
{
    for (size_t i = 0; i < query->filter_count; i++) {
        const char *parameter = conditions[query->filters[i].kind].v1_parameter;
        json_t *value = operand(&query->filters[i]), *member;
        size_t at;

        if (json_is_integer(value))
            url_add_int(&request->url, parameter, json_integer_value(value));
        else
            url_add_param(&request->url, parameter, json_is_array(value) ? "" : json_text(value));

        json_array_foreach (value, at, member)
            buf_printf(&request->url, "%s%s", at > 0 ? "," : "", json_text(member));
        json_decref(value);
    }
    add_order(request, query->sort ? query->sort : "created_at");
}

void minapp_add_where_ids(struct vendor_request *request, const char *const *subjects)
{
    json_t *ids = json_array();
    int64_t id;

    for (; *subjects != NULL; subjects++) {
        if (text_to_int(*subjects, &id))
            json_array_append_new(ids, json_integer(id));
    }
    url_add_int(&request->url, "limit", (int64_t)json_array_size(ids));
    request_add_json_param(request, "where",
                           json_pack("{s:[o]}", "$and", condition("id", "$in", ids)));
}
