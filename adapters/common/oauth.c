#include "adapters/common/oauth.h"

#include <stdlib.h>

#include "adapters/common/oauth_error.h"
#include "adapters/common/results.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define BASIC_HEADER "Authorization: Basic "
#define ASSERTION_TYPE "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"

/* How every JWT begins: `{"` in Base64. */
#define JWT_START "eyJ"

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
    if (client->assertion != NULL) {
        form_add(&request->body, "client_assertion_type", ASSERTION_TYPE);
        form_add(&request->body, "client_assertion", client->assertion);
    }
}

/*
 * When a lifetime ends that is given in seconds, as a number or as text, perhaps with a fraction.
 * 0 if there is none, and also for a lifetime of 0, by which vendors mean "never".
 */
static int64_t expiry_in(const json_t *body, const char *name)
{
    json_t *value = json_as_text(json_object_get(body, name));
    const char *text = json_text(value);
    double seconds = 0;

    if (text != NULL && text_only(text, TEXT_DIGITS ".eE+- "))
        seconds = strtod(text, NULL);
    json_decref(value);

    return seconds > 0 ? clock_wall() + (int64_t)(MIN(MAX(seconds, 1), INT32_MAX) * 1000) : 0;
}

void result_take_oauth_tokens(struct result *result, const json_t *body)
{
    /* Not in the RFC, but widespread under these two names. */
    int64_t refresh_expires_at = expiry_in(body, "refresh_expires_in");
    int64_t refresh_token_expires_at = expiry_in(body, "refresh_token_expires_in");

    if (json_get_text(body, "access_token") == NULL) {
        result_fail_on_member(result, "access_token");
        return;
    }

    result->tokens.expires_at = expiry_in(body, "expires_in");
    result->tokens.refresh_expires_at = MAX(refresh_expires_at, refresh_token_expires_at);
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

/* RFC 6749 section 5.2 answers a client that has failed Basic authentication with a challenge. */
static bool challenges_client(const struct vendor_reply *reply)
{
    const char *challenge = reply_header(reply, "WWW-Authenticate");

    return reply->status == 401 && challenge != NULL && text_starts(challenge, "Basic");
}

static enum fault_code classify(const struct operation *op, const struct vendor_reply *reply,
                                const struct oauth_error *error)
{
    int status = reply->status;
    enum fault_code outage = oauth_error_outage(error);

    if (status_is_outage(status))
        return FAULT_NONE;
    if (outage != FAULT_NONE)
        return outage;
    if (op->kind == OP_APP_TOKEN)
        return error->present || status == 401 ? FAULT_PROVIDER_MISCONFIGURED : FAULT_NONE;
    if (text_is(error->name, "invalid_grant"))
        return FAULT_INVALID_GRANT;
    if (oauth_error_blames_client(error) ||
        (challenges_client(reply) && !oauth_error_blames_grant(error)))
        return FAULT_PROVIDER_MISCONFIGURED;

    /* The transport goes by the status of a refused refresh, unless that status is a success. */
    if (op->kind == OP_REFRESH)
        return reply_succeeded(reply) && oauth_error_blames_grant(error) ? FAULT_INVALID_GRANT
                                                                         : FAULT_NONE;
    if (status == 401)
        return FAULT_PROVIDER_MISCONFIGURED;

    /* Any API may wrap an error in an object, so under another status that shows nothing. */
    if (!error->present || (error->is_object && status != 400 && !reply_succeeded(reply)))
        return FAULT_NONE;
    return op->kind != OP_REVOKE || oauth_error_blames_grant(error) ? FAULT_INVALID_GRANT
                                                                    : FAULT_NONE;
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

/* Nor does it know a JWT that was signed for this one request. */
static bool may_echo_jwt(const struct vendor_request *request, const char *text)
{
    const char *form = buf_text(&request->body);

    return strstr(text, JWT_START) != NULL && (strstr(form, "client_assertion=" JWT_START) ||
                                               strstr(form, "client_secret=" JWT_START));
}

json_t *result_take_oauth_reply(struct result *result, const struct operation *op,
                                const struct vendor_reply *reply)
{
    json_t *members = result->carry = json_is_object(reply->json)
                                          ? json_incref(reply->json)
                                          : read_form(reply->body, reply->body_len);
    struct oauth_error error = oauth_error_read(members);

    if (reply_succeeded(reply) && !error.present)
        return members;

    result->message = oauth_error_message(&error);
    if (result->message != NULL && (echoes_basic(reply->request, result->message) ||
                                    may_echo_jwt(reply->request, result->message)))
        result->message = NULL;

    enum fault_code code = classify(op, reply, &error);
    if (code != FAULT_NONE)
        fault_set_code(&result->fault, code);
    else
        result_fail_by_status(result, reply, reply->status);
    return NULL;
}
