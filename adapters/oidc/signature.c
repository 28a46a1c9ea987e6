#include "adapters/oidc/signature.h"

#include "adapters/oidc/issuer.h"

bool signature_verify(const struct operation *op, const char *token, struct jwt *jwt,
                      struct result *result, const char **reason)
{
    const struct oidc *app = op->vendor->settings;

    if (!jwt_parse(jwt, token, reason))
        return false;

    const struct jwt_rules rules = {
        .issuer = issuer_expected(app, jwt->claims),
        .audience = app->client_id,
        .now = clock_wall(),
        .leeway = SIGNATURE_LEEWAY,
        .exp_optional = true,
    };

    /* The claims come first, so that a token which is not even meant for us fetches no keys. */
    if (!jwt_check_claims(jwt->claims, &rules, reason))
        return false;

    /* Some providers put a new key under the old `kid`, so a wrong signature asks for keys too. */
    enum jose_result verdict = jws_verify(&jwt->jws, op->keys, reason);
    result->needs_keys =
        verdict == JOSE_UNKNOWN_KEY || (verdict == JOSE_BAD_SIGNATURE && !op->keys_are_latest);
    if (result->needs_keys && !op->keys_are_latest)
        *reason = NULL;
    return verdict == JOSE_VALID;
}
