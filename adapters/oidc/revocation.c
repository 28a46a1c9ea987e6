/*
 * Token revocation (RFC 7009). Both tokens are revoked in turn, since the RFC only recommends that
 * the access token die with the refresh token.
 */
#include "adapters/common/oauth.h"
#include "adapters/oidc/oidc.h"
#include "gateway/base/text.h"

/* In `carry`: the endpoint does not know `token`, and gets the access token as `access_token`. */
#define BY_OWN_NAME "by_own_name"

static const char *revocation_endpoint(const struct operation *op)
{
    const struct oidc *app = op->vendor->settings;

    return oidc_endpoint(op, app->revocation_endpoint, "revocation_endpoint");
}

/* Many providers have no such endpoint. That is no fault, and there is nothing to do. */
bool oidc_answer_revoke(const struct operation *op)
{
    return revocation_endpoint(op) == NULL;
}

static bool revokes_refresh_token(const struct operation *op)
{
    return op->step == 0 && op->refresh_token != NULL;
}

static bool revokes_by_own_name(const struct operation *op)
{
    return json_object_get(op->carry, BY_OWN_NAME) != NULL;
}

bool oidc_build_revoke(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    bool refresh = revokes_refresh_token(op);
    const char *const standard[] = {"token", refresh ? op->refresh_token : op->user_token,
                                    "token_type_hint", refresh ? "refresh_token" : "access_token",
                                    NULL};
    const char *const by_own_name[] = {"access_token", op->user_token, NULL};

    request->repeatable = true;
    return oidc_send_form(op, request, revocation_endpoint(op),
                          revokes_by_own_name(op) ? by_own_name : standard, fault);
}

void oidc_read_revoke(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    /* invalid_request suggests an endpoint that does not follow the RFC, so try its form. */
    if (op->step == 0 && op->user_token != NULL && reply->status == 400 &&
        text_is(json_get_text(reply->json, "error"), "invalid_request")) {
        result->carry = json_pack("{s:b}", BY_OWN_NAME, true);
        result->again = true;
        return;
    }

    /* Some vendors take the access token with the first call, and refuse the second. */
    if (op->step > 0 && reply->status == 400 && !revokes_by_own_name(op))
        return;
    if (result_take_oauth_reply(result, op, reply) != NULL)
        result->again = revokes_refresh_token(op) && op->user_token != NULL;
}
