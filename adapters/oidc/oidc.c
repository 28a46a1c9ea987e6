/* OpenID Connect, and plain OAuth 2 by named endpoints. See docs/vendors/oidc.md. */
#include "adapters/oidc/oidc.h"

#include "adapters/oidc/claims.h"
#include "adapters/oidc/issuer.h"
#include "gateway/base/text.h"

static const struct setting settings[] = {
    {SETTING(struct oidc, issuer, SETTING_URL), .flags = SETTING_IDENTITY},
    {SETTING(struct oidc, tenants, SETTING_LIST)},
    {SETTING(struct oidc, client_id, SETTING_TEXT), .flags = SETTING_REQUIRED | SETTING_IDENTITY},
    {SETTING(struct oidc, client_secret, SETTING_TEXT), .flags = SETTING_SECRET},
    {SETTING(struct oidc, client_auth, SETTING_TEXT)},
    {SETTING(struct oidc, private_key, SETTING_BLOCK), .flags = SETTING_SECRET},
    {SETTING(struct oidc, key_id, SETTING_TEXT)},
    {SETTING(struct oidc, signing_algorithm, SETTING_TEXT)},
    {SETTING(struct oidc, assertion_issuer, SETTING_TEXT)},
    {SETTING(struct oidc, assertion_audience, SETTING_TEXT)},
    {SETTING(struct oidc, assertion_headers, SETTING_PAIRS)},
    {SETTING(struct oidc, redirect_uri, SETTING_TEXT)},
    {SETTING(struct oidc, token_endpoint, SETTING_URL)},
    {SETTING(struct oidc, userinfo_endpoint, SETTING_URL), .flags = SETTING_CACHE_IDENTITY},
    {SETTING(struct oidc, emails_endpoint, SETTING_URL), .flags = SETTING_CACHE_IDENTITY},
    {SETTING(struct oidc, revocation_endpoint, SETTING_URL)},
    {SETTING(struct oidc, jwks_uri, SETTING_URL), .flags = SETTING_CACHE_IDENTITY},
    {SETTING(struct oidc, use_userinfo, SETTING_BOOL), .fallback = "true"},
    {SETTING(struct oidc, claims, SETTING_PAIRS)},
    {0},
};

static bool check_user_source(const struct oidc *app, struct setting_error *error)
{
    if (app->issuer == NULL && (app->token_endpoint == NULL || app->userinfo_endpoint == NULL))
        return setting_refuse(error, "issuer",
                              "missing; give it, or for plain OAuth 2 both token_endpoint and "
                              "userinfo_endpoint");
    if (!app->use_userinfo && app->userinfo_endpoint != NULL)
        return setting_refuse(error, "use_userinfo",
                              "can be false only with an issuer and without userinfo_endpoint");
    if (app->emails_endpoint != NULL && (app->issuer != NULL || app->jwks_uri != NULL))
        return setting_refuse(error, "emails_endpoint",
                              "is for plain OAuth 2; remove it, or issuer and jwks_uri");
    if (app->issuer != NULL && !text_is(claims_subject_path(app->claims), "sub"))
        return setting_refuse(
            error, "claims", "with an issuer the subject is `sub`, which the ID token vouches for");
    return claims_check_map(app->claims, error);
}

static bool take_directory_defaults(struct vendor *vendor, struct setting_error *error)
{
    struct oidc *app = vendor->settings;

    if (app->issuer == NULL && app->token_endpoint == NULL)
        app->issuer = vendor->login_issuer;
    if (!text_is(vendor->login_subject_claim, "sub"))
        app->subject_claim = vendor->login_subject_claim;
    return app->subject_claim == NULL || app->issuer != NULL || app->token_endpoint == NULL ||
           setting_refuse(error, "subject_claim",
                          "needs an issuer; for plain OAuth 2, name the subject in `claims`");
}

/* Stored values depend on these texts, so a setting may add to them only when it is used. */
static void describe_identity(struct vendor *vendor)
{
    struct oidc *app = vendor->settings;

    buf_puts(&app->identity, claims_subject_path(app->claims));
    if (app->subject_claim != NULL)
        buf_printf(&app->identity, "\nsubject_claim=%s", app->subject_claim);
    if (app->claims != NULL)
        text_join(&app->cache_fingerprint, app->claims);
    if (!app->use_userinfo)
        buf_puts(&app->cache_fingerprint, "\nuse_userinfo=false");
    if (app->tenants != NULL) {
        buf_printf(&app->identity, "\nfirst_tenant=%s", app->tenants[0]);
        buf_puts(&app->cache_fingerprint, "\ntenants=");
        text_join(&app->cache_fingerprint, app->tenants);
    }
    vendor->identity = app->identity.data;
    vendor->cache_fingerprint = app->cache_fingerprint.data;
}

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    struct oidc *app = vendor->settings;
    bitset *operations = &vendor->capabilities.operations;

    if (!take_directory_defaults(vendor, error) || !check_user_source(app, error) ||
        !issuer_configure(vendor, error) || !oidc_configure_client(app, error))
        return false;
    if (vendor->base_url == NULL)
        vendor->base_url = app->issuer ? app->issuer : app->token_endpoint;

    if (app->issuer == NULL)
        *operations &= ~BIT(OP_DISCOVER);
    if (app->issuer == NULL && app->revocation_endpoint == NULL)
        *operations &= ~BIT(OP_REVOKE);
    if (app->issuer == NULL && app->jwks_uri == NULL)
        *operations &= ~BIT(OP_KEYS);
    else
        *operations |= BIT(OP_LOGOUT_NOTICE);

    describe_identity(vendor);
    return true;
}

static void release(void *settings_of_app)
{
    struct oidc *app = settings_of_app;

    signing_key_free(app->signing_key);
    buf_free(&app->issuer_template);
    buf_free(&app->identity);
    buf_free(&app->cache_fingerprint);
}

static bool answer(const struct operation *op, struct result *result)
{
    switch (op->kind) {
    case OP_LOGOUT_NOTICE:
        oidc_answer_logout_notice(op, result);
        return true;
    case OP_READ_TOKEN:
        return oidc_answer_userinfo(op, result);
    case OP_REVOKE:
        return oidc_answer_revoke(op);
    default:
        return false;
    }
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_DISCOVER] = {.build = oidc_build_discover, .read = oidc_read_discover},
    [OP_KEYS] = {.build = oidc_build_keys, .read = oidc_read_keys},
    [OP_LOGIN] = {.check = oidc_check_login, .build = oidc_build_login, .read = oidc_read_login},
    [OP_REFRESH] = {.build = oidc_build_refresh, .read = oidc_read_refresh},
    [OP_REVOKE] = {.build = oidc_build_revoke, .read = oidc_read_revoke},
    [OP_READ_TOKEN] = {.build = oidc_build_userinfo, .read = oidc_read_userinfo},
    [OP_PROBE] = {.build = oidc_build_probe, .read = oidc_read_probe},
};

const struct adapter oidc_adapter = {
    .type = "oidc",
    .settings = settings,
    .settings_size = sizeof(struct oidc),
    .configure = configure,
    .release = release,
    .answer = answer,
    .transport = &http_transport,
    .translators = translators,
};
