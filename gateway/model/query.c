#include "gateway/model/query.h"

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

const char *const filter_names[] = {
    [FILTER_SEARCH] = "q",
    [FILTER_NICKNAME] = "nickname",
    [FILTER_NICKNAME_CONTAINS] = "nickname_contains",
    [FILTER_EMAIL] = "email",
    [FILTER_PHONE_NUMBER] = "phone_number",
    [FILTER_PREFERRED_USERNAME] = "preferred_username",
    [FILTER_GENDER] = "gender",
    [FILTER_GROUP] = "group",
    [FILTER_WECHAT_OPENID] = "wechat_openid",
    [FILTER_WECHAT_UNIONID] = "wechat_unionid",
    [FILTER_CREATED_FROM] = "created_from",
    [FILTER_CREATED_TO] = "created_to",
    [FILTER_ATTRIBUTE] = "attributes",
    [FILTER_COUNT] = NULL,
};

const char *const comparison_names[] = {
    "eq", "ne", "lt", "lte", "gt", "gte", "contains", "in", "nin", "range", "isnull", NULL,
};

void query_free(struct query *query)
{
    for (size_t i = 0; i < query->filter_count; i++) {
        mem_free(query->filters[i].attribute);
        json_decref(query->filters[i].value);
    }
    mem_free(query->sort);
    *query = (struct query){0};
}

const struct filter *query_filter(const struct query *query, enum filter_kind kind)
{
    for (size_t i = 0; i < query->filter_count; i++) {
        if (query->filters[i].kind == kind)
            return &query->filters[i];
    }
    return NULL;
}

enum field filter_field(enum filter_kind kind)
{
    static const enum field fields[FILTER_COUNT] = {
        [FILTER_SEARCH] = FIELD_COUNT,
        [FILTER_NICKNAME] = FIELD_NICKNAME,
        [FILTER_NICKNAME_CONTAINS] = FIELD_NICKNAME,
        [FILTER_EMAIL] = FIELD_EMAIL,
        [FILTER_PHONE_NUMBER] = FIELD_PHONE_NUMBER,
        [FILTER_PREFERRED_USERNAME] = FIELD_PREFERRED_USERNAME,
        [FILTER_GENDER] = FIELD_GENDER,
        [FILTER_GROUP] = FIELD_GROUPS,
        [FILTER_WECHAT_OPENID] = FIELD_EXTERNAL_IDS,
        [FILTER_WECHAT_UNIONID] = FIELD_EXTERNAL_IDS,
        [FILTER_CREATED_FROM] = FIELD_CREATED_AT,
        [FILTER_CREATED_TO] = FIELD_CREATED_AT,
        [FILTER_ATTRIBUTE] = FIELD_ATTRIBUTES,
    };

    return fields[kind];
}

enum field sort_field(const char *sort)
{
    if (sort_attribute(sort) != NULL)
        return FIELD_ATTRIBUTES;

    sort += sort[0] == '-';
    return text_is(sort, "last_active") ? FIELD_LAST_LOGIN_AT : field_named(sort, strlen(sort));
}

const char *sort_attribute(const char *sort)
{
    sort += sort[0] == '-';
    return text_starts(sort, ATTRIBUTE_PREFIX) ? sort + strlen(ATTRIBUTE_PREFIX) : NULL;
}
