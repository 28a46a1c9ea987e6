/* What a provider publishes about itself: its discovery document and its keys. */
#include "adapters/oidc/issuer.h"
#include "adapters/oidc/oidc.h"
#include "gateway/base/text.h"

bool oidc_build_discover(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    buf_puts(&request->url, "/.well-known/openid-configuration");
    request_add_header(request, "Accept", "application/json");
    request->repeatable = true;
    return true;
}

static bool check_issuer(const struct oidc *app, const char *issuer, struct fault *fault)
{
    if (text_is(issuer, app->issuer) || text_is(issuer, app->issuer_template.data))
        return true;
    if (strstr(issuer, TENANT_MARK) == NULL)
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                         "The discovery document names another issuer. The provider's `issuer` "
                         "must equal it exactly, a closing slash included.");
    if (app->tenants == NULL)
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                         "The discovery document's issuer holds " TENANT_MARK ". Set `tenants` to "
                         "the ids of the tenants that may log in, or to `any`.");
    return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                     "The discovery document names another issuer. Set `issuer` to it, " TENANT_MARK
                     " included, and `base_url` to the present `issuer`.");
}

static bool check_document(const struct operation *op, const struct vendor_reply *reply,
                           struct result *result)
{
    const char *issuer = json_get_text(reply->json, "issuer");

    if (status_is_outage(reply->status)) {
        result_fail_by_status(result, reply, reply->status);
        return false;
    }
    if (!reply_succeeded(reply) || issuer == NULL)
        return fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                         "There is no discovery document at /.well-known/openid-configuration "
                         "(status %d). Check the provider's issuer.",
                         reply->status);
    if (!check_issuer(op->vendor->settings, issuer, &result->fault)) {
        result->message = issuer;
        return false;
    }
    result->carry = json_object();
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

/* Only TLS vouches for an ID token, so the document's endpoints must use it too. */
static void keep_endpoint(const struct operation *op, const json_t *document, const char *name,
                          struct result *result)
{
    const char *url = json_get_text(document, name);

    if (url != NULL && text_starts(op->vendor->base_url, "https://") &&
        !text_starts(url, "https://"))
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The discovery document's `%s` is not https. Fix it, or set `%s` here.", name,
                  name);
    json_set_text(result->carry, name, url);
}

void oidc_read_discover(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    const json_t *methods = json_object_get(reply->json, "token_endpoint_auth_methods_supported");

    if (!check_document(op, reply, result))
        return;

    if (app->token_endpoint == NULL)
        keep_endpoint(op, reply->json, "token_endpoint", result);
    if (app->userinfo_endpoint == NULL && app->use_userinfo)
        keep_endpoint(op, reply->json, "userinfo_endpoint", result);
    if (app->revocation_endpoint == NULL)
        keep_endpoint(op, reply->json, "revocation_endpoint", result);
    if (lists(methods, "client_secret_post") && !lists(methods, "client_secret_basic"))
        json_set_text(result->carry, "client_auth", "client_secret_post");
}

const char *oidc_endpoint(const struct operation *op, const char *configured, const char *name)
{
    return configured ? configured : json_get_text(op->metadata, name);
}

/* Unless `jwks_uri` is configured, the first step finds it in the discovery document. */
static const char *keys_url(const struct operation *op)
{
    const struct oidc *app = op->vendor->settings;

    return app->jwks_uri ? app->jwks_uri : json_get_text(op->carry, "jwks_uri");
}

bool oidc_build_keys(const struct operation *op, struct vendor_request *request,
                     struct fault *fault)
{
    if (keys_url(op) == NULL)
        return oidc_build_discover(op, request, fault);

    buf_truncate(&request->url, 0);
    buf_puts(&request->url, keys_url(op));
    request_add_header(request, "Accept", "application/json, application/jwk-set+json");
    request->repeatable = true;
    return true;
}

static void read_keys_url(const struct operation *op, const struct vendor_reply *reply,
                          struct result *result)
{
    if (!check_document(op, reply, result))
        return;

    keep_endpoint(op, reply->json, "jwks_uri", result);

    const char *url = json_get_text(result->carry, "jwks_uri");
    result->again = url != NULL && text_is_token(url) && strchr(url, '#') == NULL;
    if (!result->again)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The discovery document names no usable `jwks_uri`. Set it for this provider.");
}

void oidc_read_keys(const struct operation *op, const struct vendor_reply *reply,
                    struct result *result)
{
    const char *reason;

    if (keys_url(op) == NULL) {
        read_keys_url(op, reply, result);
    } else if (status_is_outage(reply->status)) {
        result_fail_by_status(result, reply, reply->status);
    } else if (!reply_succeeded(reply)) {
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "There is no key set at the provider's `jwks_uri` (status %d).", reply->status);
    } else {
        result->keys = jwk_set_parse(reply->body, reply->body_len, &reason);
        if (result->keys == NULL)
            fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The provider's key set %s.", reason);
    }
}
