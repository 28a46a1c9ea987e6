#include "adapters/common/oauth.h"

#include "adapters/common/results.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define BASIC_HEADER "Authorization: Basic "

const char *const client_auth_names[] = {
    [CLIENT_SECRET_BASIC] = "client_secret_basic",
    [CLIENT_SECRET_POST] = "client_secret_post",
    NULL,
};

static void form_add(struct buf *form, const char *name, const char *value)
{
    if (value == NULL)
        return;
    buf_printf(form, "%s%s=", form->len > 0 ? "&" : "", name);
    percent_encode(form, value);
}

void request_add_to_form(struct vendor_request *request, const char *const *form)
{
    for (; form != NULL && form[0] != NULL; form += 2)
        form_add(&request->body, form[0], form[1]);
}

/* Unlike in plain HTTP, both halves are escaped first. */
static void add_basic(struct vendor_request *request, const struct oauth_client *client)
{
    struct buf pair = {0};

    percent_encode(&pair, client->id);
    buf_putc(&pair, ':');
    percent_encode(&pair, client->secret);

    buf_puts(&request->headers, BASIC_HEADER);
    base64_encode(&request->headers, pair.data, pair.len, BASE64_STANDARD);
    buf_putc(&request->headers, '\n');
    buf_free(&pair);
}

void request_send_oauth_form(struct vendor_request *request, const char *url,
                             const struct oauth_client *client, const char *const *form)
{
    request->method = "POST";
    buf_truncate(&request->url, 0);
    buf_puts(&request->url, url);
    request_add_header(request, "Content-Type", "application/x-www-form-urlencoded");
    request_add_header(request, "Accept", "application/json");

    request_add_to_form(request, form);

    if (client->secret != NULL && client->auth == CLIENT_SECRET_BASIC) {
        add_basic(request, client);
    } else {
        form_add(&request->body, "client_id", client->id);
        form_add(&request->body, "client_secret", client->secret);
    }
}

/* Seconds, as a number or as text; negative if there are none. */
static int64_t lifetime_in(const json_t *body, const char *name)
{
    const char *quoted = json_get_text(body, name);
    int64_t seconds = json_get_int(body, name, -1);

    if (quoted != NULL && !text_to_int(quoted, &seconds))
        return -1;
    return MIN(seconds, INT32_MAX);
}

void result_take_oauth_tokens(struct result *result, const json_t *body)
{
    int64_t lifetime = lifetime_in(body, "expires_in");

    /* Not in the RFC, but widespread under these two names. 0 stands for "never". */
    int64_t refresh_lifetime =
        MAX(lifetime_in(body, "refresh_expires_in"), lifetime_in(body, "refresh_token_expires_in"));

    if (json_get_text(body, "access_token") == NULL) {
        result_fail_on_member(result, "access_token");
        return;
    }
    if (lifetime >= 0)
        result->tokens.expires_at = clock_wall() + SECONDS(lifetime);
    if (refresh_lifetime > 0)
        result->tokens.refresh_expires_at = clock_wall() + SECONDS(refresh_lifetime);

    result->tokens.access = mem_strdup(json_get_text(body, "access_token"));
    result->tokens.refresh = mem_strdup(json_get_text(body, "refresh_token"));
}

/* A new object of the pairs that can be read. */
static json_t *read_form(const char *text, size_t len)
{
    char *copy = mem_strndup(text, len), *rest = copy, *pair;
    json_t *form = json_object();

    while ((pair = strsep(&rest, "&\r\n")) != NULL) {
        const char *name = strsep(&pair, "=");
        struct buf value = {0};

        if (pair != NULL && text_only(name, TEXT_ALNUM "_") &&
            percent_decode(&value, pair, strlen(pair), true))
            json_set_text(form, name, value.data);
        buf_free(&value);
    }
    mem_free(copy);
    return form;
}

/*
 * Vendors coin errors of their own, such as `bad_client_secret` and `bad_refresh_token`, so words
 * are matched. A refusal to refresh logs a user out, so that takes an error which names the token.
 */
static enum fault_code classify_oauth(const struct operation *op, int status, const char *error)
{
    if (status == 429 || status >= 500)
        return FAULT_NONE;
    if (error == NULL)
        return status == 401 ? FAULT_PROVIDER_MISCONFIGURED : FAULT_NONE;
    if (text_is(error, "temporarily_unavailable") || text_is(error, "server_error"))
        return FAULT_PROVIDER_UNAVAILABLE;
    if (op->kind == OP_APP_TOKEN)
        return FAULT_PROVIDER_MISCONFIGURED;
    if (text_is(error, "invalid_grant"))
        return FAULT_INVALID_GRANT;
    if (status == 401 || strstr(error, "client") != NULL ||
        text_is(error, "unsupported_grant_type"))
        return FAULT_PROVIDER_MISCONFIGURED;
    if (op->refresh_token != NULL && strstr(error, "token") == NULL)
        return FAULT_NONE;
    return FAULT_INVALID_GRANT;
}

/* The engine scrubs the secret, but does not know its Base64 form. */
static bool echoes_basic(const struct vendor_request *request, const char *text)
{
    const char *sent = strstr(buf_text(&request->headers), BASIC_HEADER);

    if (sent == NULL)
        return false;
    sent += strlen(BASIC_HEADER);
    return memmem(text, strlen(text), sent, strspn(sent, TEXT_ALNUM)) != NULL;
}

json_t *result_take_oauth_reply(struct result *result, const struct operation *op,
                                const struct vendor_reply *reply)
{
    json_t *members = result->carry = json_is_object(reply->json)
                                          ? json_incref(reply->json)
                                          : read_form(reply->body, reply->body_len);
    const char *error = json_get_text(members, "error");
    const char *description = json_get_text(members, "error_description");

    if (reply_succeeded(reply) && error == NULL)
        return members;

    result->message = description ? description : error;
    if (result->message != NULL && echoes_basic(reply->request, result->message))
        result->message = NULL;

    enum fault_code code = classify_oauth(op, reply->status, error);
    if (code != FAULT_NONE)
        fault_set_code(&result->fault, code);
    else
        result_fail_by_status(result, reply, reply->status);
    return NULL;
}
