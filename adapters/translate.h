/* What most adapters need in order to build requests and read replies. */
#ifndef IDMUX_ADAPTERS_TRANSLATE_H
#define IDMUX_ADAPTERS_TRANSLATE_H

#include "adapters/adapter.h"

void request_add_header(struct vendor_request *request, const char *name, const char *value);
void request_add_bearer(struct vendor_request *request, const char *token);

/* Sets the method, the content type and the body. Takes the reference to `body`. */
void request_send_json(struct vendor_request *request, const char *method, json_t *body);

/* Adds a query parameter that holds JSON. Takes the reference to `value`. */
void request_add_json_param(struct vendor_request *request, const char *name, json_t *value);

/*
 * For OP_PROXY. `credentials` holds names and values in turn and ends with NULL; a NULL value is
 * left out. They go into the body, which must be a JSON object and is sent as one, or into the
 * query if there is no body. A request that brings one of those names itself is refused.
 */
bool request_add_credentials(struct vendor_request *request, const char *const *credentials,
                             struct fault *fault);

/* For OP_PROXY: a bearer token, unless the request brings one in its query (RFC 6750). */
bool request_add_sole_bearer(struct vendor_request *request, const char *token,
                             struct fault *fault);

/* How a client proves itself to an OAuth 2 server (RFC 6749 section 2.3.1). */
enum client_auth { CLIENT_SECRET_BASIC, CLIENT_SECRET_POST };

/* By enum; ends with NULL. */
extern const char *const client_auth_names[];

struct oauth_client {
    const char *id;
    const char *secret; /* NULL for a public client */
    enum client_auth auth;
};

/* Posts a form to `url` as that client. `form` is laid out like `credentials` above. */
void request_send_oauth_form(struct vendor_request *request, const char *url,
                             const struct oauth_client *client, const char *const *form);

/* Adds further names and values to that form. `form` may be NULL. */
void request_add_to_form(struct vendor_request *request, const char *const *form);

/* The first header of that name, or NULL. */
const char *reply_header(const struct vendor_reply *reply, const char *name);

static inline bool reply_succeeded(const struct vendor_reply *reply)
{
    return reply->status >= 200 && reply->status < 300;
}

/* For a status that the vendor gives no meaning of its own: 429, 5xx, or else a provider_error. */
void result_fail_by_status(struct result *result, const struct vendor_reply *reply, int status);

/* A provider_error that names the member which is missing or of the wrong type. */
void result_fail_on_member(struct result *result, const char *name);

/* Reads `access_token`, `refresh_token` and `expires_in` of an RFC 6749 token reply. */
void result_take_oauth_tokens(struct result *result, const json_t *body);

/*
 * The members of a reply to request_send_oauth_form(), sent as JSON or as a form, which live in
 * `carry`. NULL, with a fault, for an error under any status: invalid_grant if the code or the
 * token was at fault, provider_misconfigured if the client was.
 */
json_t *result_take_oauth_reply(struct result *result, const struct operation *op,
                                const struct vendor_reply *reply);

/* A new user, or NULL with the result's fault set. */
typedef json_t *user_reader(const struct operation *op, json_t *source, struct result *result);

/*
 * Reads the array `name` of `holder` into `users`, with user_unreadable() for each row that
 * `read_user` refuses. False, with a fault, if there is no such array.
 */
bool result_take_users(struct result *result, const struct operation *op, const json_t *parent,
                       const char *name, user_reader *read_user);

/*
 * Sets `total` from the member `name`, or to -1 if that is no count. False, with a fault, if it is
 * an object or an array, since then the reply is not the documented list.
 */
bool result_take_total(struct result *result, const json_t *parent, const char *name);

/* For OP_READ_MANY, once `users` and `total` are set: notes if the reply may have been cut short.
 */
void result_check_coverage(struct result *result);

/* For OP_READ_MANY: replaces the result, fault and all, with one that settles no id. */
void result_read_each_by_id(struct result *result);

/* Whether a status means that the vendor will not take this query, though it may take others. */
bool status_refuses_query(int status);

/* Sets `subject` from an id that was sent as text or as a number, if there is one. */
void result_take_subject(struct result *result, const json_t *parent, const char *name);

/* A new value: `patch` applied to `target` (which may be NULL) as RFC 7396 says. */
json_t *merge_patch(json_t *target, json_t *patch);

#endif
