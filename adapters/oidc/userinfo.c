/* Reads a user: from userinfo, from the claims of the login's ID token, or from both. */
#include "adapters/common/oauth_error.h"
#include "adapters/oidc/claims.h"
#include "adapters/oidc/issuer.h"
#include "adapters/oidc/login_claims.h"
#include "adapters/oidc/signature.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

static const char *userinfo_endpoint(const struct operation *op)
{
    const struct oidc *app = op->vendor->settings;

    return oidc_endpoint(op, app->userinfo_endpoint, "userinfo_endpoint");
}

bool oidc_skips_userinfo(const struct operation *op, const json_t *login_claims)
{
    return userinfo_endpoint(op) == NULL || login_claims_userinfo_refused(login_claims);
}

/* Gives a user whom the ID token vouches for the subject that the login was given. */
static void set_unique_subject(const struct operation *op, const json_t *userinfo,
                               struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const json_t *id_token = login_claims_id_token(op->login_claims);

    if (!text_is(json_get_text(result->user, "subject"), json_get_text(id_token, "sub"))) {
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider answered with another user than the one asked for.");
        result->unreadable = result->fault.unclear = true;
        return;
    }

    bool only_in_userinfo =
        app->subject_claim != NULL && json_object_get(id_token, app->subject_claim) == NULL;
    char *subject = issuer_subject(app, id_token, only_in_userinfo ? userinfo : id_token);

    if (subject == NULL && op->subject != NULL && !op->after_login)
        subject = mem_strdup(op->subject); /* a renewed ID token may leave the claim out */
    if (subject == NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider gave no verified `%.64s` claim for this user. Check "
                  "`subject_claim`, and the scopes that the login asks for.",
                  app->subject_claim);
    json_set_text(result->user, "subject", subject);
    mem_free(subject);
}

static void take_id_token(const struct operation *op, struct result *result)
{
    const struct oidc *app = op->vendor->settings;

    result->user = claims_read_user(app->claims, login_claims_id_token(op->login_claims),
                                    op->user_token, result);
    if (result->user != NULL)
        set_unique_subject(op, NULL, result);
}

/* Userinfo is enough by itself, so an ID token that does not fit the map is only left out. */
static void fill_from_id_token(const struct operation *op, const json_t *userinfo, json_t *user)
{
    const struct oidc *app = op->vendor->settings;
    json_t *claims = login_claims_beside(op->login_claims, userinfo);
    struct result other = {0};

    other.user = claims_read_user(app->claims, claims, op->user_token, &other);
    if (other.user != NULL)
        claims_fill_user(user, other.user);
    result_free(&other);
    json_decref(claims);
}

static void take_userinfo(const struct operation *op, json_t *userinfo, struct result *result)
{
    const struct oidc *app = op->vendor->settings;

    result->user = claims_read_user(app->claims, userinfo, op->user_token, result);
    if (result->user == NULL || login_claims_id_token(op->login_claims) == NULL)
        return;

    set_unique_subject(op, userinfo, result);
    fill_from_id_token(op, userinfo, result->user);
    if (op->after_login)
        result->login_claims = login_claims_note_userinfo(op->login_claims, userinfo);
}

/* Core 5.3.2. `token` is a JSON string, which waits in `carry` while keys are fetched. */
static void take_signed_userinfo(const struct operation *op, json_t *token, struct result *result)
{
    const char *reason;
    struct jwt jwt;

    if (signature_verify(op, json_text(token), &jwt, result, &reason))
        take_userinfo(op, jwt.claims, result);
    else if (reason != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The provider's signed userinfo %s.",
                  reason);
    else
        result->carry = json_incref(token);
    jwt_free(&jwt);
}

/* Userinfo does not name the tenant, so with `tenants` only an ID token can admit a user. */
static bool needs_id_token(const struct operation *op)
{
    const struct oidc *app = op->vendor->settings;

    return app->tenants != NULL || oidc_skips_userinfo(op, op->login_claims);
}

bool oidc_answer_userinfo(const struct operation *op, struct result *result)
{
    const json_t *id_token = login_claims_id_token(op->login_claims);

    if (op->keys_are_latest) {
        take_signed_userinfo(op, op->carry, result);
        return true;
    }
    if (!needs_id_token(op))
        return false;

    if (id_token == NULL && op->subject == NULL)
        fault_set(&result->fault, FAULT_UNSUPPORTED,
                  "This provider tells its users only at a login, and not from an access token. "
                  "Use a session's token.");
    else if (id_token == NULL || issuer_bars_tenant(op->vendor->settings, id_token))
        fault_set_code(&result->fault, FAULT_INVALID_USER_TOKEN); /* a refresh will decide */
    else if (oidc_skips_userinfo(op, op->login_claims))
        take_id_token(op, result);
    else
        return false;
    return true;
}

bool oidc_build_userinfo(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    buf_truncate(&request->url, 0);
    if (op->step == 0)
        buf_puts(&request->url, userinfo_endpoint(op));
    else
        oidc_write_emails_url(op->vendor->settings, &request->url);

    request_add_bearer(request, op->user_token);
    request_add_header(request, "Accept", "application/json");
    request->repeatable = true;
    return true;
}

/* RFC 6750 puts the error in a header; many vendors put it in the body. */
static bool names_error(const struct vendor_reply *reply, const struct oauth_error *error,
                        const char *name)
{
    const char *challenge = reply_header(reply, "WWW-Authenticate");

    return text_is(error->name, name) || (challenge != NULL && strstr(challenge, name) != NULL);
}

/* FAULT_NONE for a reply that is no error, and for an error that the transport has to judge. */
static enum fault_code classify(const struct operation *op, const struct vendor_reply *reply,
                                const struct oauth_error *error)
{
    if (status_is_outage(reply->status))
        return FAULT_NONE;
    if (names_error(reply, error, "insufficient_scope"))
        return FAULT_CONSENT_REQUIRED;

    /* A token that a caller holds may have been issued to another client than ours. */
    if (op->subject != NULL && text_is(error->name, "invalid_client") &&
        oauth_error_blames_client(error))
        return FAULT_PROVIDER_MISCONFIGURED;
    if (reply->status == 401 || names_error(reply, error, "invalid_token"))
        return FAULT_INVALID_USER_TOKEN;
    return oauth_error_outage(error);
}

/*
 * Some providers issue an access token for the app's own API, which their userinfo does not take.
 * The ID token has proved the login, and can stand in unless userinfo was to give the user's
 * status.
 */
static bool can_do_without_userinfo(const struct operation *op)
{
    const struct oidc *app = op->vendor->settings;

    return op->after_login && login_claims_id_token(op->login_claims) != NULL &&
           !(claims_mapped_fields(app->claims) & BIT(FIELD_STATUS));
}

/* A new string if the body has the look of a JWT, whatever its media type says; else NULL. */
static json_t *read_jwt_body(const struct vendor_reply *reply)
{
    size_t len = reply->body_len;

    while (len > 0 && strchr(" \r\n", reply->body[len - 1]) != NULL)
        len--;

    char *text = mem_strndup(reply->body, len);
    bool fits = text_starts(text, "ey") && strchr(text, '.') != NULL && text_is_token(text);
    json_t *token = fits ? json_string(text) : NULL;

    mem_free(text);
    return token;
}

static void read_success(const struct operation *op, const struct vendor_reply *reply,
                         struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    json_t *token = reply->json ? NULL : read_jwt_body(reply);

    if (json_is_object(reply->json))
        take_userinfo(op, reply->json, result);
    else if (token == NULL)
        result_fail_by_status(result, reply, reply->status);
    else if (app->issuer == NULL && app->jwks_uri == NULL)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The provider's userinfo is a JWT. Set `jwks_uri`, so that it can be verified.");
    else
        take_signed_userinfo(op, token, result);
    json_decref(token);

    if (result->user != NULL && oidc_wants_emails(app, reply->json, result->user)) {
        result->carry = json_incref(result->user);
        result->again = true;
    }
}

void oidc_read_userinfo(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    if (op->step > 0) {
        oidc_read_emails(op, reply, result);
        return;
    }

    struct oauth_error error = oauth_error_read(reply->json);
    enum fault_code code = classify(op, reply, &error);

    result->message = oauth_error_message(&error);
    if (code == FAULT_INVALID_USER_TOKEN && can_do_without_userinfo(op)) {
        take_id_token(op, result);
        result->login_claims = login_claims_note_userinfo(op->login_claims, NULL);
        result->claims_only = true;
    } else if (code != FAULT_NONE) {
        fault_set_code(&result->fault, code);
    } else if (reply_succeeded(reply)) {
        read_success(op, reply, result);
    } else {
        result_fail_by_status(result, reply, reply->status);
    }
}
