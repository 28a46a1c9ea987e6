/* The `auth` section: how the gateway proves itself to the vendor. */
#ifndef IDMUX_ADAPTERS_REST_AUTH_H
#define IDMUX_ADAPTERS_REST_AUTH_H

#include "adapters/common/oauth.h"
#include "adapters/rest/compiler.h"
#include "adapters/rest/sigv4.h"
#include "gateway/jose/signing_key.h"

enum token_grant { GRANT_NONE, GRANT_CLIENT_CREDENTIALS, GRANT_JWT };

/* Zeroed, it adds nothing to a request. */
struct auth {
    const char *headers; /* whole lines */
    const char **query;  /* names and values in turn; ends with NULL */
    const struct sigv4 *sigv4;

    enum token_grant grant;
    const char *token_url;
    struct oauth_client client; /* for GRANT_JWT, its id is the JWT's issuer */
    const char *scope;
    const char *subject;
    const char **params;     /* more of the form, like `query` */
    struct signing_key *key; /* signs the grant or the client's assertion; may be NULL */
    const char *key_id;
};

/* `node` may be NULL. Call auth_free() afterwards, even if a mistake was reported. */
void auth_compile(struct compiler *compiler, const struct node *node, struct auth *auth);
void auth_free(struct auth *auth);

/* Appends what decides whose users a token reaches. It holds no key, so keys can be rotated. */
void auth_write_identity(const struct auth *auth, struct buf *out);

/* Adds the credentials to a request that is otherwise complete. */
void auth_apply(const struct auth *auth, const struct operation *op,
                struct vendor_request *request);

/* The two halves of OP_APP_TOKEN. */
bool auth_build_token_request(const struct auth *auth, struct vendor_request *request,
                              struct fault *fault);
void auth_read_token(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result);

#endif
