/* A vendor's own tokens for a user: POST and DELETE /users/{id}/tokens. */
#include "gateway/api/input.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/write_user.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/sessions/session.h"

static bool check_token(const char *token, const char *place, struct fault *fault)
{
    if (is_session_token(token))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "%s holds a session's token, which is not the provider's to see.", place);
    return text_is_token(token) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "%s must be a token: printable ASCII, not empty, without spaces.", place);
}

static bool read_binding(const struct api_request *request, struct operation *op,
                         struct fault *fault)
{
    const char *expiry;

    /* A request to bind a token, whose body was lost, must not issue a new token instead. */
    if (request->http->body.len == 0 && request->http->headers[HEADER_CONTENT_TYPE] != NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "The body is empty. Send `{}` to issue a token, or `token` to bind one.");
    if (!input_only(request, (const char *[]){"token", "expires_at", NULL}, fault) ||
        !input_text(request, "expires_at", false, &expiry, fault) ||
        !input_text(request, "token", false, &op->user_token, fault) ||
        (op->user_token != NULL && !check_token(op->user_token, "`token`", fault)))
        return false;

    if (expiry == NULL)
        return true;
    if (op->user_token == NULL)
        return fault_set(
            fault, FAULT_INVALID_REQUEST,
            "`expires_at` goes with `token`; the provider dates those that it issues.");
    return (date_parse(expiry, DATE_ZONE_REQUIRED, &op->expires_at) &&
            op->expires_at > clock_wall()) ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "`expires_at` must be a time to come, in RFC 3339 with its zone.");
}

static void on_issued(struct api_request *request, struct result *result)
{
    struct buf *out = api_reply_body(request);
    char expiry[DATE_SIZE];

    buf_puts(out, "{\"token\":");
    json_quote(out, result->tokens.access);
    if (result->tokens.expires_at != 0)
        json_put_member(out, "expires_at", date_format(expiry, result->tokens.expires_at));
    buf_putc(out, '}');
    api_reply_json(request, 201);
}

void handle_token_issue(struct api_request *request)
{
    struct operation op = {.kind = OP_TOKEN_ISSUE};
    struct fault fault;

    if (read_binding(request, &op, &fault))
        write_user(request, op, on_issued);
    else
        api_fail(request, &fault);
}

/* Revoking all tokens has to be asked for explicitly. A missing token never implies it. */
static bool read_revocation(const struct api_request *request, struct operation *op,
                            struct fault *fault)
{
    const char *all = params_get(&request->params, "all");

    op->user_token = request->http->headers[HEADER_USER_TOKEN];
    op->all_tokens = text_is(all, "true");

    /* A token in the body would be ignored, and with `all` every other token would be revoked. */
    if (request->http->body.len > 0 && !text_is(request->http->body.data, "{}"))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "This route takes no body. Give the token to revoke in X-User-Token.");
    if (all != NULL && !op->all_tokens && !text_is(all, "false"))
        return fault_set(fault, FAULT_INVALID_REQUEST, "`all` must be true or false.");
    if (op->all_tokens == (op->user_token != NULL))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "Give either the token to revoke in X-User-Token, or `?all=true`.");
    return op->all_tokens || check_token(op->user_token, "X-User-Token", fault);
}

static void on_revoked(struct api_request *request, struct result *result)
{
    api_reply(request, 204);
}

void handle_token_revoke(struct api_request *request)
{
    struct operation op = {.kind = OP_TOKEN_REVOKE};
    struct fault fault;

    if (read_revocation(request, &op, &fault))
        write_user(request, op, on_revoked);
    else
        api_fail(request, &fault);
}
