/* The checks of OpenID Connect Back-Channel Logout 1.0, section 2.6. */
#include <strings.h>

#include "adapters/oidc/issuer.h"
#include "adapters/oidc/signature.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define LOGOUT_EVENT "http://schemas.openid.net/event/backchannel-logout"

/*
 * How long after its `iat` a token is taken. Drafts of the specification had no `exp`, and some
 * providers still send none. The longer bound limits how long a `jti` has to be remembered.
 */
#define AGE_MAX_WITHOUT_EXP MINUTES(5)
#define AGE_MAX DAYS(1)

/* An explicit type is only recommended, but one that names another kind of token counts. */
static bool has_fitting_type(const json_t *header)
{
    const char *type = json_get_text(header, "typ");

    if (type == NULL)
        return true;
    if (strncasecmp(type, "application/", strlen("application/")) == 0)
        type += strlen("application/");
    return strcasecmp(type, "logout+jwt") == 0 || strcasecmp(type, "JWT") == 0;
}

/* With a `sid` that cannot be read, `sub` alone would end more sessions than were meant. */
static bool is_text_or_missing(const json_t *claims, const char *name)
{
    const json_t *value = json_object_get(claims, name);

    return value == NULL || json_is_null(value) || json_text(value) != NULL;
}

/* NULL, or what completes "The logout token ...". */
static const char *check_claims(const struct oidc *app, const struct jwt *jwt)
{
    const json_t *claims = jwt->claims, *party = json_object_get(claims, "azp");

    if (!has_fitting_type(jwt->jws.header))
        return "has the `typ` of another kind of token";
    if (party != NULL && !text_is(json_text(party), app->client_id))
        return "has an `azp` other than the configured client_id";
    if (!json_is_object(json_object_get(json_object_get(claims, "events"), LOGOUT_EVENT)))
        return "has no `events` with the back-channel logout event";
    if (json_object_get(claims, "nonce") != NULL)
        return "has a `nonce`, as only an ID token may";
    if (!is_text_or_missing(claims, "sub") || !is_text_or_missing(claims, "sid"))
        return "has a `sub` or a `sid` that is not text";
    if (json_get_text(claims, "sub") == NULL && json_get_text(claims, "sid") == NULL)
        return "has neither `sub` nor `sid`";
    if (json_get_text(claims, "jti") == NULL)
        return "has no `jti`";
    return NULL;
}

/* Fills the result, and returns NULL or a reason as above. */
static const char *take_notice(const struct oidc *app, const json_t *claims, struct result *result)
{
    int64_t issued_at, expires_at;

    if (!jwt_get_time(claims, "iat", &issued_at))
        return "has no `iat`";
    if (!jwt_get_time(claims, "exp", &expires_at))
        expires_at = issued_at + AGE_MAX_WITHOUT_EXP;

    result->tokens.expires_at = MIN(expires_at, issued_at + AGE_MAX) + SIGNATURE_LEEWAY;
    if (result->tokens.expires_at <= clock_wall())
        return "has an `iat` that is too long ago by this host's clock";

    result->subject = issuer_subject(app, claims, claims);
    result->vendor_session = issuer_unique_id(app, claims, "sid");
    result->notice_id = issuer_unique_id(app, claims, "jti");
    if (result->subject == NULL && result->vendor_session == NULL)
        return "has neither `sid` nor the `subject_claim`";
    if (result->subject != NULL && !subject_is_valid(result->subject))
        return "has a `sub` that no user can have";
    return NULL;
}

void oidc_answer_logout_notice(const struct operation *op, struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *reason;
    struct jwt jwt;

    if (signature_verify(op, op->user_token, &jwt, result, &reason)) {
        reason = check_claims(app, &jwt);
        if (reason == NULL)
            reason = take_notice(app, jwt.claims, result);
    }
    if (reason != NULL)
        fault_set(&result->fault, FAULT_INVALID_REQUEST, "The logout token %s.", reason);
    jwt_free(&jwt);
}
