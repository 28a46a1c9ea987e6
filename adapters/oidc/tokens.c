/* The token endpoint: logins, refreshes and the probe. */
#include "adapters/common/oauth.h"
#include "adapters/oidc/id_token.h"
#include "adapters/oidc/issuer.h"
#include "adapters/oidc/login_claims.h"
#include "adapters/oidc/oidc.h"
#include "gateway/base/text.h"

/* RFC 7636 section 4.1. */
enum { VERIFIER_MIN = 43, VERIFIER_MAX = 128 };

/* No vendor has issued it, and it has the form of a verifier too. */
#define PROBE_CODE "idmux-probe-0000000000000000000000000000000"

bool oidc_check_login(const struct operation *op, struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    const char *verifier = json_get_text(op->body, "code_verifier");

    if (app->issuer == NULL && json_get_text(op->body, "nonce") != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider has no issuer, and so no ID token to hold a `nonce`.");
    if (verifier == NULL)
        return app->client_secret != NULL || app->private_key != NULL ||
               fault_set(fault, FAULT_INVALID_REQUEST,
                         "This provider is a public client, so `code_verifier` is needed.");
    return (strlen(verifier) >= VERIFIER_MIN && strlen(verifier) <= VERIFIER_MAX &&
            text_only(verifier, TEXT_ALNUM "-._~")) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "`code_verifier` is %d to %d letters, digits and -._~ (RFC 7636).",
                     VERIFIER_MIN, VERIFIER_MAX);
}

static bool present_code(const struct operation *op, struct vendor_request *request,
                         const char *code, const char *verifier, const char *redirect_uri,
                         struct fault *fault)
{
    const char *const form[] = {
        "grant_type", "authorization_code", "code",       code, "code_verifier",
        verifier,     "redirect_uri",       redirect_uri, NULL,
    };

    return oidc_send_form(op, request, NULL, form, fault);
}

bool oidc_build_login(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    const char *redirect_uri = json_get_text(op->body, "redirect_uri");

    return present_code(op, request, json_get_text(op->body, "code"),
                        json_get_text(op->body, "code_verifier"),
                        redirect_uri ? redirect_uri : app->redirect_uri, fault);
}

/* A nonce that the caller does not know of means a code from someone else's login. */
static bool check_nonce(const json_t *claims, const char *expected, struct fault *fault)
{
    const json_t *found = json_object_get(claims, "nonce");

    if (expected != NULL)
        return text_is(json_text(found), expected) ||
               fault_set(
                   fault, FAULT_INVALID_GRANT,
                   "The ID token does not hold this `nonce`: the code is from another login.");
    return found == NULL || json_is_null(found) || text_is(json_text(found), "") ||
           fault_set(fault, FAULT_INVALID_GRANT,
                     "The ID token holds a `nonce`, and the request has none. Start the login "
                     "again, and send its nonce with the code.");
}

/* Returns the reply's ID token, or NULL. */
static const char *take_tokens(const struct operation *op, const struct vendor_reply *reply,
                               struct result *result)
{
    const json_t *members = result_take_oauth_reply(result, op, reply);

    if (members != NULL)
        result_take_oauth_tokens(result, members);

    /* Without a refresh token, the session would end with an access token that is cut short. */
    result->claims_only = oidc_skips_userinfo(op, op->login_claims) &&
                          (result->tokens.refresh != NULL || op->refresh_token != NULL);
    return json_get_text(members, "id_token");
}

static void take_id_claims(const struct operation *op, json_t *claims, struct result *result)
{
    const struct oidc *app = op->vendor->settings;

    result->subject = issuer_subject(app, claims, claims);
    result->vendor_session = issuer_unique_id(app, claims, "sid");
    result->login_claims = login_claims_new(app->claims, claims, op->login_claims);
}

/* The engine checks that userinfo's subject equals `result->subject`. */
void oidc_read_login(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *id_token = take_tokens(op, reply, result);

    if (result->fault.code != FAULT_NONE || app->issuer == NULL)
        return;
    if (id_token == NULL) {
        fault_set(&result->fault, FAULT_INVALID_GRANT,
                  "The code gave no ID token. Start the login again, with the scope `openid`.");
        return;
    }

    json_t *claims = id_token_read(app, id_token, &result->fault);
    if (claims != NULL && check_nonce(claims, json_get_text(op->body, "nonce"), &result->fault))
        take_id_claims(op, claims, result);
    json_decref(claims);
}

bool oidc_build_refresh(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const char *const form[] = {"grant_type", "refresh_token", "refresh_token", op->refresh_token,
                                NULL};

    return oidc_send_form(op, request, NULL, form, fault);
}

/* A `subject_claim` may be only in userinfo, so there the two ID tokens are compared. */
static bool is_same_user(const struct operation *op, const json_t *claims,
                         const struct result *result)
{
    const struct oidc *app = op->vendor->settings;

    if (app->subject_claim == NULL || result->subject != NULL)
        return text_is(result->subject, op->subject);
    return claims != NULL && text_is(json_get_text(claims, "sub"),
                                     json_get_text(login_claims_id_token(op->login_claims), "sub"));
}

/* Core 12.2. The old token is spent and the new ones cannot be trusted, so a fault is final. */
void oidc_read_refresh(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *id_token = take_tokens(op, reply, result);

    if (result->fault.code != FAULT_NONE || app->issuer == NULL || id_token == NULL)
        return;

    json_t *claims = id_token_read(app, id_token, &result->fault);
    if (claims != NULL)
        take_id_claims(op, claims, result);
    if (!is_same_user(op, claims, result))
        fault_set(&result->fault, FAULT_INVALID_GRANT,
                  "The renewed ID token is not valid, or is for another user.");
    json_decref(claims);
}

/* Servers authenticate the client first, so invalid_grant shows that our credentials work. */
bool oidc_build_probe(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;

    return present_code(op, request, PROBE_CODE, PROBE_CODE,
                        app->redirect_uri ? app->redirect_uri : "https://idmux.invalid/", fault);
}

void oidc_read_probe(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    if (result_take_oauth_reply(result, op, reply) != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The token endpoint did not refuse a made-up code. Check token_endpoint.");
    else if (result->fault.code == FAULT_INVALID_GRANT)
        result->fault = (struct fault){0};
}
