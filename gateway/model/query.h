/* What a listing asks for, in no vendor's terms. */
#ifndef IDMUX_MODEL_QUERY_H
#define IDMUX_MODEL_QUERY_H

#include "gateway/model/user.h"

enum { QUERY_FILTERS_MAX = 32 };

#define ATTRIBUTE_PREFIX "attributes."

enum filter_kind {
    FILTER_SEARCH,
    FILTER_NICKNAME,
    FILTER_NICKNAME_CONTAINS,
    FILTER_EMAIL,
    FILTER_PHONE_NUMBER,
    FILTER_PREFERRED_USERNAME,
    FILTER_GENDER,
    FILTER_GROUP,
    FILTER_WECHAT_OPENID,
    FILTER_WECHAT_UNIONID,
    FILTER_CREATED_FROM,
    FILTER_CREATED_TO,
    FILTER_ATTRIBUTE,
    FILTER_COUNT
};

enum comparison {
    COMPARE_EQ,
    COMPARE_NE,
    COMPARE_LT,
    COMPARE_LTE,
    COMPARE_GT,
    COMPARE_GTE,
    COMPARE_CONTAINS,
    COMPARE_IN,
    COMPARE_NIN,
    COMPARE_RANGE,
    COMPARE_ISNULL,
    COMPARE_COUNT
};

/* By enum; both end with NULL. */
extern const char *const filter_names[];
extern const char *const comparison_names[];

/*
 * The value is never an object, so it cannot pass for a vendor's operator. It is text, except:
 * FILTER_PHONE_NUMBER: text too, always in E.164, such as +8619900000001.
 * FILTER_GROUP: an array of texts, any of which matches.
 * FILTER_CREATED_*: an integer, in milliseconds.
 * FILTER_ATTRIBUTE: any scalar; an array of them for IN, NIN and RANGE; a boolean for ISNULL.
 */
struct filter {
    enum filter_kind kind;
    enum comparison comparison; /* FILTER_ATTRIBUTE only, as is the next */
    char *attribute;            /* letters, digits and underscores */
    json_t *value;
};

/* Zeroed, it asks for everyone in the vendor's own order. */
struct query {
    struct filter filters[QUERY_FILTERS_MAX];
    size_t filter_count;
    char *sort; /* as the caller wrote it, such as "-created_at"; or NULL */
};

void query_free(struct query *query);

/* The first filter of that kind, or NULL. */
const struct filter *query_filter(const struct query *query, enum filter_kind kind);

/* The field that a filter's matches tell about; FIELD_COUNT for FILTER_SEARCH, which varies. */
enum field filter_field(enum filter_kind kind);

/* The field that a sort's order tells about; FIELD_COUNT if the sort is none that idmux knows. */
enum field sort_field(const char *sort);

/* NAME of a sort on `attributes.NAME`, else NULL. */
const char *sort_attribute(const char *sort);

/*
 * Whether a vendor that sent so many rows, fewer than were asked for, may have cut the reply to a
 * size of its own. People choose round numbers for that. It decides only what nothing else can.
 */
static inline bool page_may_be_capped(size_t rows)
{
    return rows > 0 && (rows % 10 == 0 || rows % 25 == 0);
}

#endif
