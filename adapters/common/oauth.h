/* An OAuth 2 client (RFC 6749): requests to a token endpoint, and their replies. */
#ifndef IDMUX_ADAPTERS_COMMON_OAUTH_H
#define IDMUX_ADAPTERS_COMMON_OAUTH_H

#include "adapters/common/http.h"

/* How a client proves itself to an OAuth 2 server (RFC 6749 section 2.3.1). */
enum client_auth { CLIENT_SECRET_BASIC, CLIENT_SECRET_POST };

/* By enum; ends with NULL. */
extern const char *const client_auth_names[];

struct oauth_client {
    const char *id;
    const char *secret; /* NULL for a public client */
    enum client_auth auth;
    const char *assertion; /* a signed JWT in place of the secret (RFC 7523); may be NULL */
};

/* Posts a form to `url` as that client. `form` holds names and values in turn and ends with
 * NULL; a NULL value is left out.
 */
void request_send_oauth_form(struct vendor_request *request, const char *url,
                             const struct oauth_client *client, const char *const *form);

/* Adds further names and values to that form. `form` may be NULL. */
void request_add_to_form(struct vendor_request *request, const char *const *form);

/* Reads `access_token`, `refresh_token` and `expires_in` of an RFC 6749 token reply. */
void result_take_oauth_tokens(struct result *result, const json_t *body);

/*
 * The members of a reply to request_send_oauth_form(), sent as JSON or as a form, which live in
 * `carry`. NULL, with a fault, for an error under any status: invalid_grant if the code or the
 * token was at fault, provider_misconfigured if the client was. An error that names neither is a
 * provider_error, which the transport may yet take for a refusal of the user.
 */
json_t *result_take_oauth_reply(struct result *result, const struct operation *op,
                                const struct vendor_reply *reply);

#endif
