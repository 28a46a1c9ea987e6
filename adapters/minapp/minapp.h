/* minapp (知晓云), shared between this adapter's files. See docs/vendors/minapp.md. */
#ifndef IDMUX_ADAPTERS_MINAPP_H
#define IDMUX_ADAPTERS_MINAPP_H

#include "adapters/adapter.h"
#include "adapters/common/http.h"

enum minapp_api { MINAPP_API_1_9, MINAPP_API_2 };

struct minapp {
    const char *client_id;
    const char *client_secret;
    const char *access_token;
    const char *env_id;
    int api; /* enum minapp_api */
    bool read_groups;
};

/* user.c */

/* Readers of the current `user_profile` row, the v1 `user-profile` row, and the login data. */
json_t *minapp_read_user(const struct operation *op, json_t *source, struct result *result);
json_t *minapp_read_v1_user(const struct operation *op, json_t *source, struct result *result);
json_t *minapp_read_account(const struct operation *op, json_t *source, struct result *result);

/* A column that is not in `attributes` under its own name. */
bool minapp_is_mapped(const char *column);

/* The vendor's words in an error body, or NULL. */
const char *minapp_message(const struct vendor_reply *reply);

/* where.c */

bool minapp_check_query(const struct operation *op, struct fault *fault);

/* Append the query's filters and order as parameters: of the current list, and of the v1 list. */
void minapp_add_where(struct vendor_request *request, const struct query *query);
void minapp_add_v1_filters(struct vendor_request *request, const struct query *query);

void minapp_add_where_ids(struct vendor_request *request, const char *const *subjects);

/* token.c */

bool minapp_build_authorize(const struct operation *op, struct vendor_request *request,
                            struct fault *fault);
bool minapp_build_refresh(const struct operation *op, struct vendor_request *request,
                          struct fault *fault);
void minapp_read_token(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result);

#endif
