/* How the gateway proves itself to a provider: with a secret, or with a JWT that it signs. */
#include "adapters/common/oauth.h"
#include "adapters/oidc/oidc.h"
#include "gateway/base/clock.h"
#include "gateway/base/crypto.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/jose/jwt.h"

/* OpenID Connect Core, section 9. */
#define PRIVATE_KEY_JWT "private_key_jwt"
/* Such a JWT, but posted as `client_secret`. */
#define SIGNED_CLIENT_SECRET "signed_client_secret"

/* As `assertion_audience`, this stands for the URL that a request is sent to. */
#define EACH_ENDPOINT "endpoint"

/* Servers refuse a JWT that lasts more than five minutes, or was issued in their future. */
enum { JWT_LIFETIME_SECONDS = 240, JWT_BACKDATING_SECONDS = 10, JWT_ID_SIZE = 16 };

static bool check_without_key(const struct oidc *app, struct setting_error *error)
{
    if (app->key_id != NULL || app->signing_algorithm != NULL || app->assertion_issuer != NULL ||
        app->assertion_audience != NULL || app->assertion_headers != NULL)
        return setting_refuse(error, "private_key",
                              "missing; key_id, signing_algorithm and the assertion_ settings "
                              "need it");
    if (app->client_auth != NULL && app->client_secret == NULL)
        return setting_refuse(error, "client_secret", "missing; client_auth needs it");
    return true;
}

bool oidc_configure_client(struct oidc *app, struct setting_error *error)
{
    bool sends_secret = text_index(client_auth_names, app->client_auth) >= 0;
    bool signs_secret = text_is(app->client_auth, SIGNED_CLIENT_SECRET);
    bool signs = signs_secret || text_is(app->client_auth, PRIVATE_KEY_JWT);
    const char *reason;

    if (app->client_auth != NULL && !sends_secret && !signs)
        return setting_refuse(error, "client_auth",
                              "must be client_secret_basic, client_secret_post, " PRIVATE_KEY_JWT
                              " or " SIGNED_CLIENT_SECRET
                              "; a public client leaves out both this and client_secret");
    if (app->private_key == NULL && signs)
        return setting_refuse(error, "client_auth", "this method needs private_key");
    if (app->private_key == NULL)
        return check_without_key(app, error);

    if (app->client_secret != NULL)
        return setting_refuse(error, "private_key", "give either this or client_secret");
    if (sends_secret)
        return setting_refuse(error, "client_auth",
                              "with private_key it must be " PRIVATE_KEY_JWT
                              " or " SIGNED_CLIENT_SECRET);
    if (signs_secret && app->assertion_issuer == NULL)
        return setting_refuse(error, "assertion_issuer",
                              "missing; " SIGNED_CLIENT_SECRET " needs the id of the account or "
                              "team that owns the key");
    if (app->signing_algorithm != NULL && jwa_find(app->signing_algorithm) == NULL)
        return setting_refuse(error, "signing_algorithm",
                              "must be RS256/384/512, PS256/384/512, ES256/384/512 or EdDSA");

    app->signing_key = signing_key_read(app->private_key, app->signing_algorithm, &reason);
    return app->signing_key != NULL || setting_refuse(error, "private_key", reason);
}

static const char *audience_for(const struct oidc *app, const char *url, const char *token_endpoint)
{
    if (app->assertion_audience != NULL)
        return text_is(app->assertion_audience, EACH_ENDPOINT) ? url : app->assertion_audience;
    if (app->issuer != NULL && text_is(app->client_auth, SIGNED_CLIENT_SECRET))
        return app->issuer;
    return token_endpoint;
}

/* Each request gets a JWT of its own, since a server may take each `jti` only once. */
static bool sign_jwt(const struct oidc *app, const char *audience, struct buf *out)
{
    json_t *header = json_object(), *claims = json_object();
    int64_t now = clock_wall() / 1000;
    char id[2 * JWT_ID_SIZE + 1];
    uint8_t bytes[JWT_ID_SIZE];

    for (const char **pair = app->assertion_headers; pair != NULL && pair[0] != NULL; pair += 2)
        json_set_text(header, pair[0], pair[1]);
    json_set_text(header, "kid", app->key_id);

    random_bytes(bytes, sizeof(bytes));
    hex_encode(id, bytes, sizeof(bytes));
    json_set_text(claims, "iss", app->assertion_issuer ? app->assertion_issuer : app->client_id);
    json_set_text(claims, "sub", app->client_id);
    json_set_text(claims, "aud", audience);
    json_set_text(claims, "jti", id);
    json_object_set_new(claims, "iat", json_integer(now - JWT_BACKDATING_SECONDS));
    json_object_set_new(claims, "exp", json_integer(now + JWT_LIFETIME_SECONDS));

    bool made = jwt_sign(out, app->signing_key, header, claims);
    json_decref(header);
    json_decref(claims);
    return made;
}

bool oidc_send_form(const struct operation *op, struct vendor_request *request, const char *url,
                    const char *const *form, struct fault *fault)
{
    const struct oidc *app = op->vendor->settings;
    const char *token_endpoint = oidc_endpoint(op, app->token_endpoint, "token_endpoint");
    const char *auth =
        app->client_auth ? app->client_auth : json_get_text(op->metadata, "client_auth");
    struct oauth_client client = {.id = app->client_id, .secret = app->client_secret};
    struct buf jwt = {0};

    if (token_endpoint == NULL)
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                         "The discovery document names no `token_endpoint`. Set it for this "
                         "provider.");
    if (url == NULL)
        url = token_endpoint;
    if (app->signing_key != NULL && !sign_jwt(app, audience_for(app, url, token_endpoint), &jwt))
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED, "private_key cannot sign.");

    if (text_is(auth, SIGNED_CLIENT_SECRET)) {
        client.auth = CLIENT_SECRET_POST;
        client.secret = jwt.data;
    } else {
        client.auth =
            text_is(auth, "client_secret_post") ? CLIENT_SECRET_POST : CLIENT_SECRET_BASIC;
        client.assertion = jwt.data;
    }
    request_send_oauth_form(request, url, &client, form);
    buf_free(&jwt);
    return true;
}
