/* OpenID Connect, and plain OAuth 2 by named endpoints. See docs/vendors/oidc.md. */
#include "adapters/common/http.h"
#include "adapters/common/oauth.h"
#include "adapters/oidc/claims.h"
#include "adapters/oidc/id_token.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

/* RFC 7636 section 4.1. */
enum { VERIFIER_MIN = 43, VERIFIER_MAX = 128 };

/* No vendor has issued it, and it has the form of a verifier too. */
#define PROBE_CODE "idmux-probe-0000000000000000000000000000000"

struct oidc {
    const char *issuer;
    const char *client_id;
    const char *client_secret;
    const char *client_auth;
    const char *redirect_uri;
    const char *token_endpoint;
    const char *userinfo_endpoint;
    const char *revocation_endpoint;
    const char **claims;
    struct buf claims_text;
};

static const struct setting settings[] = {
    {SETTING(struct oidc, issuer, SETTING_URL), .flags = SETTING_IDENTITY},
    {SETTING(struct oidc, client_id, SETTING_TEXT), .flags = SETTING_REQUIRED | SETTING_IDENTITY},
    {SETTING(struct oidc, client_secret, SETTING_TEXT), .flags = SETTING_SECRET},
    {SETTING(struct oidc, client_auth, SETTING_TEXT)},
    {SETTING(struct oidc, redirect_uri, SETTING_TEXT)},
    {SETTING(struct oidc, token_endpoint, SETTING_URL)},
    {SETTING(struct oidc, userinfo_endpoint, SETTING_URL), .flags = SETTING_CACHE_IDENTITY},
    {SETTING(struct oidc, revocation_endpoint, SETTING_URL)},
    {SETTING(struct oidc, claims, SETTING_PAIRS)},
    {0},
};

static bool check_settings(const struct oidc *app, struct setting_error *error)
{
    if (app->issuer == NULL && (app->token_endpoint == NULL || app->userinfo_endpoint == NULL))
        return setting_refuse(error, "issuer",
                              "missing; give it, or for plain OAuth 2 both token_endpoint and "
                              "userinfo_endpoint");
    if (app->issuer != NULL && strpbrk(app->issuer, "?#") != NULL)
        return setting_refuse(error, "issuer", "must not hold a query or a fragment");
    if (app->issuer != NULL && strstr(app->issuer, "/.well-known/") != NULL)
        return setting_refuse(error, "issuer", "leave out /.well-known/ and what follows it");
    if (app->client_auth != NULL && text_index(client_auth_names, app->client_auth) < 0)
        return setting_refuse(error, "client_auth",
                              "must be client_secret_basic or client_secret_post; a public client "
                              "leaves out both this and client_secret");
    if (app->client_auth != NULL && app->client_secret == NULL)
        return setting_refuse(error, "client_secret", "missing; client_auth needs it");
    if (app->issuer != NULL && !text_is(claims_subject_path(app->claims), "sub"))
        return setting_refuse(
            error, "claims", "with an issuer the subject is `sub`, which the ID token vouches for");
    return claims_check_map(app->claims, error);
}

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    struct oidc *app = vendor->settings;

    if (!check_settings(app, error))
        return false;
    if (vendor->base_url == NULL)
        vendor->base_url = app->issuer ? app->issuer : app->token_endpoint;

    if (app->issuer == NULL)
        vendor->capabilities.operations &= ~BIT(OP_DISCOVER);
    if (app->issuer == NULL && app->revocation_endpoint == NULL)
        vendor->capabilities.operations &= ~BIT(OP_REVOKE);

    if (app->claims != NULL)
        text_join(&app->claims_text, app->claims);
    vendor->identity = claims_subject_path(app->claims);
    vendor->cache_fingerprint = app->claims_text.data;
    return true;
}

static void release(void *app)
{
    buf_free(&((struct oidc *)app)->claims_text);
}

/* Discovery */

static bool build_discover(const struct operation *op, struct vendor_request *request,
                           struct fault *fault)
{
    buf_puts(&request->url, "/.well-known/openid-configuration");
    request_add_header(request, "Accept", "application/json");
    request->repeatable = true;
    return true;
}

static bool lists(const json_t *array, const char *text)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        if (text_is(json_text(json_array_get(array, i)), text))
            return true;
    }
    return false;
}

/* The ID token is believed for the sake of TLS, so a document may not lead away from it. */
static void keep_endpoint(const struct operation *op, const json_t *document, const char *name,
                          struct result *result)
{
    const char *url = json_get_text(document, name);

    if (url != NULL && text_starts(op->vendor->base_url, "https://") &&
        !text_starts(url, "https://"))
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The discovery document's `%s` is not https. Mend it, or set `%s` here.", name,
                  name);
    json_set_text(result->carry, name, url);
}

static void read_discover(const struct operation *op, const struct vendor_reply *reply,
                          struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *issuer = json_get_text(reply->json, "issuer");
    const json_t *methods = json_object_get(reply->json, "token_endpoint_auth_methods_supported");

    if (reply->status == 429 || reply->status >= 500) {
        result_fail_by_status(result, reply, reply->status);
        return;
    }
    if (!reply_succeeded(reply) || issuer == NULL) {
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "There is no discovery document at /.well-known/openid-configuration (status "
                  "%d). Check the provider's issuer.",
                  reply->status);
        return;
    }
    if (!text_is(issuer, app->issuer)) {
        result->message = issuer;
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The discovery document names another issuer. The provider's `issuer` must equal "
                  "it exactly, a closing slash included.");
        return;
    }

    result->carry = json_object();
    if (app->token_endpoint == NULL)
        keep_endpoint(op, reply->json, "token_endpoint", result);
    if (app->userinfo_endpoint == NULL)
        keep_endpoint(op, reply->json, "userinfo_endpoint", result);
    if (app->revocation_endpoint == NULL)
        keep_endpoint(op, reply->json, "revocation_endpoint", result);
    if (lists(methods, "client_secret_post") && !lists(methods, "client_secret_basic"))
        json_set_text(result->carry, "client_auth", "client_secret_post");
}

/* The operator's word comes before the discovery document's. */
static const char *endpoint(const struct operation *op, const char *configured, const char *name,
                            struct fault *fault)
{
    const char *url = configured ? configured : json_get_text(op->metadata, name);

    if (url == NULL)
        fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The discovery document names no `%s`. Set it for this provider.", name);
    return url;
}

static bool send_form(const struct operation *op, struct vendor_request *request, const char *url,
                      const char *const *form)
{
    const struct oidc *app = op->vendor->settings;
    const char *auth =
        app->client_auth ? app->client_auth : json_get_text(op->metadata, "client_auth");
    struct oauth_client client = {
        .id = app->client_id,
        .secret = app->client_secret,
        .auth = text_is(auth, "client_secret_post") ? CLIENT_SECRET_POST : CLIENT_SECRET_BASIC,
    };

    if (url != NULL)
        request_send_oauth_form(request, url, &client, form);
    return url != NULL;
}

/* Tokens */

/* No code is spent on a login that could not go on to read its user. */
static bool ask_for_tokens(const struct operation *op, struct vendor_request *request,
                           const char *const *form, struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;

    return endpoint(op, app->userinfo_endpoint, "userinfo_endpoint", fault) != NULL &&
           send_form(op, request, endpoint(op, app->token_endpoint, "token_endpoint", fault), form);
}

static bool check_login(const struct operation *op, struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    const char *verifier = json_get_text(op->body, "code_verifier");

    if (app->issuer == NULL && json_get_text(op->body, "nonce") != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider has no issuer, and so no ID token to hold a `nonce`.");
    if (verifier == NULL)
        return app->client_secret != NULL ||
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

    return ask_for_tokens(op, request, form, fault);
}

static bool build_login(const struct operation *op, struct vendor_request *request,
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
    return json_get_text(members, "id_token");
}

/* The engine holds userinfo's subject against `result->subject`. */
static void read_login(const struct operation *op, const struct vendor_reply *reply,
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

    json_t *claims = id_token_read(id_token, app->issuer, app->client_id, &result->fault);
    if (claims != NULL && check_nonce(claims, json_get_text(op->body, "nonce"), &result->fault))
        result->subject = mem_strdup(json_get_text(claims, "sub"));
    json_decref(claims);
}

static bool build_refresh(const struct operation *op, struct vendor_request *request,
                          struct fault *fault)
{
    const char *const form[] = {"grant_type", "refresh_token", "refresh_token", op->refresh_token,
                                NULL};

    return ask_for_tokens(op, request, form, fault);
}

/* Core 12.2. The old token is spent and the new ones cannot be trusted, so a fault is final. */
static void read_refresh(const struct operation *op, const struct vendor_reply *reply,
                         struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *id_token = take_tokens(op, reply, result);

    if (result->fault.code != FAULT_NONE || app->issuer == NULL || id_token == NULL)
        return;

    json_t *claims = id_token_read(id_token, app->issuer, app->client_id, &result->fault);
    if (!text_is(json_get_text(claims, "sub"), op->subject))
        fault_set(&result->fault, FAULT_INVALID_GRANT,
                  "The renewed ID token is not valid, or is for another user.");
    json_decref(claims);
}

/* Both tokens in turn: RFC 7009 only recommends that the access token die with the other. */
static bool revokes_refresh_token(const struct operation *op)
{
    return op->step == 0 && op->refresh_token != NULL;
}

static bool build_revoke(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    bool refresh = revokes_refresh_token(op);
    const char *const form[] = {"token", refresh ? op->refresh_token : op->user_token,
                                "token_type_hint", refresh ? "refresh_token" : "access_token",
                                NULL};

    request->repeatable = true;
    return send_form(op, request,
                     endpoint(op, app->revocation_endpoint, "revocation_endpoint", fault), form);
}

static void read_revoke(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    /* Some vendors take the access token with the first call, and refuse the second. */
    if (op->step > 0 && reply->status == 400)
        return;
    if (result_take_oauth_reply(result, op, reply) != NULL)
        result->again = revokes_refresh_token(op) && op->user_token != NULL;
}

/* A server proves the client before it looks at the code, so a refusal of the code is a pass. */
static bool build_probe(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;

    return present_code(op, request, PROBE_CODE, PROBE_CODE,
                        app->redirect_uri ? app->redirect_uri : "https://idmux.invalid/", fault);
}

static void read_probe(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    if (result_take_oauth_reply(result, op, reply) != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The token endpoint did not refuse a made-up code. Check token_endpoint.");
    else if (result->fault.code == FAULT_INVALID_GRANT)
        result->fault = (struct fault){0};
}

/* The user */

static bool build_userinfo(const struct operation *op, struct vendor_request *request,
                           struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    const char *url = endpoint(op, app->userinfo_endpoint, "userinfo_endpoint", fault);

    if (url == NULL)
        return false;

    buf_truncate(&request->url, 0);
    buf_puts(&request->url, url);
    request_add_bearer(request, op->user_token);
    request_add_header(request, "Accept", "application/json");
    request->repeatable = true;
    return true;
}

/* RFC 6750 puts the error in a header; many vendors put it in the body. */
static bool names_error(const struct vendor_reply *reply, const char *error)
{
    const char *challenge = reply_header(reply, "WWW-Authenticate");

    return reply->status < 500 && (text_is(json_get_text(reply->json, "error"), error) ||
                                   (challenge != NULL && strstr(challenge, error) != NULL));
}

static void read_userinfo(const struct operation *op, const struct vendor_reply *reply,
                          struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const char *description = json_get_text(reply->json, "error_description");

    result->message = description ? description : json_get_text(reply->json, "error");

    if (names_error(reply, "insufficient_scope"))
        fault_set_code(&result->fault, FAULT_CONSENT_REQUIRED);
    else if (reply->status == 401 || names_error(reply, "invalid_token"))
        fault_set_code(&result->fault, FAULT_INVALID_USER_TOKEN);
    else if (!reply_succeeded(reply) || !json_is_object(reply->json))
        result_fail_by_status(result, reply, reply->status);
    else
        result->user = claims_read_user(app->claims, reply->json, op->user_token, result);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_DISCOVER] = {.build = build_discover, .read = read_discover},
    [OP_LOGIN] = {.check = check_login, .build = build_login, .read = read_login},
    [OP_REFRESH] = {.build = build_refresh, .read = read_refresh},
    [OP_REVOKE] = {.build = build_revoke, .read = read_revoke},
    [OP_READ_TOKEN] = {.build = build_userinfo, .read = read_userinfo},
    [OP_PROBE] = {.build = build_probe, .read = read_probe},
};

const struct adapter oidc_adapter = {
    .type = "oidc",
    .settings = settings,
    .settings_size = sizeof(struct oidc),
    .configure = configure,
    .release = release,
    .transport = &http_transport,
    .translators = translators,
};
