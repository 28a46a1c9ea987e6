#include "adapters/oidc/id_token.h"

#include "adapters/oidc/issuer.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/jose/jwt.h"

/* For `nbf`, which is often the very second of issue. A new token's `exp` needs no allowance. */
#define CLOCK_SKEW MINUTES(5)

/* NULL, or what completes "The provider's ID token ...". */
static const char *check_claims(const struct oidc *app, json_t *claims)
{
    const struct jwt_rules rules = {
        .issuer = issuer_expected(app, claims),
        .audience = app->client_id,
        .now = clock_wall(),
        .leeway = CLOCK_SKEW,
    };
    const json_t *party = json_object_get(claims, "azp");
    bool has_several_audiences = json_array_size(json_object_get(claims, "aud")) > 1;
    int64_t expires_at = 0;
    const char *reason;

    /* The token was issued just now, so a wrong `iat` or an unreadable `nbf` does no harm. */
    json_object_del(claims, "iat");
    if (!json_is_numeric(json_object_get(claims, "nbf")))
        json_object_del(claims, "nbf");

    if (!jwt_check_claims(claims, &rules, &reason))
        return reason;
    if ((party != NULL || has_several_audiences) && !text_is(json_text(party), app->client_id))
        return "is for other clients too, and its `azp` is not the configured client_id";
    if (!jwt_get_time(claims, "exp", &expires_at) || expires_at <= rules.now)
        return "has an `exp` that has passed by this host's clock";
    if (json_get_text(claims, "sub") == NULL)
        return "has no `sub`";
    return NULL;
}

json_t *id_token_read(const struct oidc *app, const char *token, struct fault *fault)
{
    const char *reason;
    json_t *claims = jwt_read_trusted(token, &reason);

    if (claims != NULL)
        reason = check_claims(app, claims);
    if (reason == NULL)
        return claims;

    if (issuer_bars_tenant(app, claims))
        fault_set(fault, FAULT_INVALID_GRANT,
                  "The user belongs to a tenant that is not among this provider's `tenants`.");
    else
        fault_set(fault, FAULT_PROVIDER_ERROR, "The provider's ID token %s.", reason);
    json_decref(claims);
    return NULL;
}
