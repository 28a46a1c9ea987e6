/* What the files of the OpenID Connect adapter share. */
#ifndef IDMUX_ADAPTERS_OIDC_OIDC_H
#define IDMUX_ADAPTERS_OIDC_OIDC_H

#include "adapters/common/http.h"
#include "gateway/jose/signing_key.h"

struct oidc {
    const char *issuer; /* NULL for plain OAuth 2 */
    const char **tenants;
    const char *client_id;
    const char *client_secret;
    const char *client_auth;
    const char *private_key;
    const char *key_id;
    const char *signing_algorithm;
    const char *assertion_issuer;
    const char *assertion_audience;
    const char **assertion_headers;
    const char *redirect_uri;
    const char *token_endpoint;
    const char *userinfo_endpoint;
    const char *emails_endpoint;
    const char *revocation_endpoint;
    const char *jwks_uri;
    bool use_userinfo;
    const char **claims;

    /* Made by configure(). */
    const char *subject_claim; /* NULL unless a directory's id is in another claim than `sub` */
    struct signing_key *signing_key; /* NULL without private_key */
    struct buf issuer_template;      /* with `tenants`: the issuer, with {tenantid} in it */
    struct buf identity;
    struct buf cache_fingerprint;
};

/* discovery.c */

bool oidc_build_discover(const struct operation *op, struct vendor_request *request,
                         struct fault *fault);
void oidc_read_discover(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result);
bool oidc_build_keys(const struct operation *op, struct vendor_request *request,
                     struct fault *fault);
void oidc_read_keys(const struct operation *op, const struct vendor_reply *reply,
                    struct result *result);

/* The configured endpoint, or else the discovered one of that name, or else NULL. */
const char *oidc_endpoint(const struct operation *op, const char *configured, const char *name);

/* client.c */

/* Checks how the client proves itself, and reads its private key. */
bool oidc_configure_client(struct oidc *app, struct setting_error *error);

/* Posts a form as the client. With a NULL `url`, it goes to the token endpoint. */
bool oidc_send_form(const struct operation *op, struct vendor_request *request, const char *url,
                    const char *const *form, struct fault *fault);

/* tokens.c */

bool oidc_check_login(const struct operation *op, struct fault *fault);
bool oidc_build_login(const struct operation *op, struct vendor_request *request,
                      struct fault *fault);
void oidc_read_login(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result);
bool oidc_build_refresh(const struct operation *op, struct vendor_request *request,
                        struct fault *fault);
void oidc_read_refresh(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result);
bool oidc_build_probe(const struct operation *op, struct vendor_request *request,
                      struct fault *fault);
void oidc_read_probe(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result);

/* revocation.c */

bool oidc_answer_revoke(const struct operation *op);
bool oidc_build_revoke(const struct operation *op, struct vendor_request *request,
                       struct fault *fault);
void oidc_read_revoke(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

/* userinfo.c */

/* Whether the user of a grant is read from its ID token alone. `login_claims` may be NULL. */
bool oidc_skips_userinfo(const struct operation *op, const json_t *login_claims);

bool oidc_answer_userinfo(const struct operation *op, struct result *result);
bool oidc_build_userinfo(const struct operation *op, struct vendor_request *request,
                         struct fault *fault);
void oidc_read_userinfo(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result);

/* emails.c: the second step of OP_READ_TOKEN, which gets the user in `carry`. */

bool oidc_wants_emails(const struct oidc *app, const json_t *userinfo, const json_t *user);
void oidc_write_emails_url(const struct oidc *app, struct buf *url);
void oidc_read_emails(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

/* logout_token.c */

void oidc_answer_logout_notice(const struct operation *op, struct result *result);

#endif
