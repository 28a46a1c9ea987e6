/*
 * Gets the app's bearer token. The first request follows two redirects to a code, and the second
 * exchanges that code. The token is later renewed with its refresh token.
 */
#include "adapters/common/http.h"
#include "adapters/common/oauth.h"
#include "adapters/common/results.h"
#include "adapters/minapp/minapp.h"

#include "gateway/base/text.h"

static json_t *client_body(const struct operation *op)
{
    const struct minapp *app = op->vendor->settings;

    return json_pack("{s:s, s:s}", "client_id", app->client_id, "client_secret",
                     app->client_secret);
}

static void ask_for_token(const struct operation *op, struct vendor_request *request,
                          const char *grant_type, const char *member, const char *value)
{
    json_t *body = client_body(op);

    json_set_text(body, "grant_type", grant_type);
    json_set_text(body, member, value);
    buf_puts(&request->url, "/api/oauth2/access_token/");
    request_send_json(request, "POST", body);
}

bool minapp_build_authorize(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    if (op->step > 0) {
        ask_for_token(op, request, "authorization_code", "code", json_get_text(op->carry, "code"));
        return true;
    }

    buf_puts(&request->url, "/api/oauth2/hydrogen/openapi/authorize/");
    request_send_json(request, "POST", client_body(op));
    request->follow_redirects = true;
    return true;
}

bool minapp_build_refresh(const struct operation *op, struct vendor_request *request,
                          struct fault *fault)
{
    ask_for_token(op, request, "refresh_token", "refresh_token", op->refresh_token);
    return true;
}

void minapp_read_token(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    /* No status is documented for a refusal; an early client saw it in the body alone. */
    bool refused =
        (reply->status >= 400 && reply->status <= 403) ||
        (reply_succeeded(reply) && text_is(json_get_text(reply->json, "status"), "error"));

    result->message = minapp_message(reply);

    if (refused) {
        fault_set_code(&result->fault,
                       op->kind == OP_REFRESH ? FAULT_INVALID_GRANT : FAULT_PROVIDER_MISCONFIGURED);
    } else if (!reply_succeeded(reply) || !json_is_object(reply->json)) {
        result_fail_by_status(result, reply, reply->status);
    } else if (op->kind == OP_REFRESH || op->step > 0) {
        result_take_oauth_tokens(result, reply->json);
    } else if (json_get_text(reply->json, "code") == NULL) {
        result_fail_on_member(result, "code");
    } else {
        result->carry = json_incref(reply->json);
        result->again = true;
    }
}
