#include "adapters/translate.h"

#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

#define JSON_TYPE "application/json; charset=utf-8"
#define BASIC_HEADER "Authorization: Basic "

void request_add_header(struct vendor_request *request, const char *name, const char *value)
{
    buf_puts(&request->headers, name);
    buf_puts(&request->headers, ": ");
    buf_puts(&request->headers, value);
    buf_putc(&request->headers, '\n');
}

void request_add_bearer(struct vendor_request *request, const char *token)
{
    buf_printf(&request->headers, "Authorization: Bearer %s\n", token);
}

void request_send_json(struct vendor_request *request, const char *method, json_t *body)
{
    request->method = method;
    request_add_header(request, "Content-Type", JSON_TYPE);
    json_write(&request->body, body);
    json_decref(body);
}

void request_add_json_param(struct vendor_request *request, const char *name, json_t *value)
{
    struct buf text = {0};

    json_write(&text, value);
    url_add_param(&request->url, name, text.data);
    buf_free(&text);
    json_decref(value);
}

static bool is_spelling_of(const char *key, const char *name)
{
    key += strspn(key, " [");
    return strncasecmp(key, name, strlen(name)) == 0 && strchr(" []", key[strlen(name)]) != NULL;
}

/* As the most forgiving server would read it: in any case, escaped, as `name[]`, or after `;`. */
static bool query_has(const char *url, const char *name)
{
    struct buf decoded = {0};
    bool found = false;

    for (const char *c = strchr(url, '?'); c != NULL && !found; c = strpbrk(c + 1, "&;")) {
        buf_truncate(&decoded, 0);
        found = percent_decode(&decoded, c + 1, strcspn(c + 1, "=&;"), true) &&
                is_spelling_of(buf_text(&decoded), name);
    }
    buf_free(&decoded);
    return found;
}

static bool body_has(json_t *body, const char *name)
{
    const char *key;
    json_t *value;

    json_object_foreach (body, key, value) {
        if (strcasecmp(key, name) == 0)
            return true;
    }
    return false;
}

/* Under another label, such as a form's, the credentials could end up inside a caller's value. */
static void label_as_json(struct vendor_request *request)
{
    char *lines = buf_take(&request->headers), *rest = lines, *line;

    while ((line = strsep(&rest, "\n")) != NULL) {
        if (line[0] != '\0' && !text_starts(line, "Content-Type:"))
            buf_printf(&request->headers, "%s\n", line);
    }
    request_add_header(request, "Content-Type", JSON_TYPE);
    mem_free(lines);
}

static bool refuse_credential(struct fault *fault, const char *name)
{
    return fault_set(fault, FAULT_INVALID_REQUEST,
                     "The gateway supplies `%s`. Leave it out of the request.", name);
}

bool request_add_credentials(struct vendor_request *request, const char *const *credentials,
                             struct fault *fault)
{
    json_t *body = NULL;

    if (request->body.len > 0) {
        body = json_read(request->body.data, request->body.len, JSON_READ_STRICT, NULL);
        if (!json_is_object(body)) {
            json_decref(body);
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "This provider takes its credentials in the body, so the body must "
                             "be a JSON object without duplicate keys.");
        }
    }

    for (const char *const *pair = credentials; pair[0] != NULL; pair += 2) {
        if (pair[1] == NULL)
            continue;
        if (query_has(request->url.data, pair[0]) || body_has(body, pair[0])) {
            json_decref(body);
            return refuse_credential(fault, pair[0]);
        }
        if (body != NULL)
            json_set_text(body, pair[0], pair[1]);
        else
            url_add_param(&request->url, pair[0], pair[1]);
    }

    if (body != NULL) {
        label_as_json(request);
        buf_truncate(&request->body, 0);
        json_write(&request->body, body);
        json_decref(body);
    }
    return true;
}

bool request_add_sole_bearer(struct vendor_request *request, const char *token, struct fault *fault)
{
    if (query_has(request->url.data, "access_token"))
        return refuse_credential(fault, "access_token");
    request_add_bearer(request, token);
    return true;
}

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

const char *reply_header(const struct vendor_reply *reply, const char *name)
{
    for (const char *key = reply->headers; *key != '\0';) {
        const char *value = key + strlen(key) + 1;

        if (strcasecmp(key, name) == 0)
            return value;
        key = value + strlen(value) + 1;
    }
    return NULL;
}

void result_fail_by_status(struct result *result, const struct vendor_reply *reply, int status)
{
    if (status == 429)
        fault_set_code(&result->fault, FAULT_RATE_LIMITED);
    else if (status >= 500 && status < 600)
        fault_set(&result->fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider is failing with status %d. Try again shortly.", status);
    else
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider's reply (status %d%s) is not one that its documents describe. "
                  "If this lasts, check the provider's base_url.",
                  status, reply->json ? "" : ", not JSON");
}

void result_fail_on_member(struct result *result, const char *name)
{
    fault_set(&result->fault, FAULT_PROVIDER_ERROR,
              "In the provider's reply, `%s` is missing or not of the documented form.", name);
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

bool result_take_users(struct result *result, const struct operation *op, const json_t *parent,
                       const char *name, user_reader *read_user)
{
    json_t *rows = json_object_get(parent, name), *row;
    size_t i;

    if (!json_is_array(rows)) {
        result_fail_on_member(result, name);
        return false;
    }

    result->users = json_array();
    json_array_foreach (rows, i, row) {
        struct result own = {0};
        json_t *user = read_user(op, row, &own);

        json_array_append_new(result->users,
                              user ? user : user_unreadable(own.subject, own.fault.detail));
        result_free(&own);
    }
    return true;
}

bool result_take_total(struct result *result, const json_t *parent, const char *name)
{
    const json_t *total = json_object_get(parent, name);

    if (json_is_object(total) || json_is_array(total)) {
        result_fail_on_member(result, name);
        return false;
    }
    if (!json_to_int(total, &result->total) || result->total < 0)
        result->total = -1;
    return true;
}

void result_check_coverage(struct result *result)
{
    size_t rows = json_array_size(result->users);

    result->inconclusive |= result->total > (int64_t)rows || page_may_be_capped(rows);
}

void result_read_each_by_id(struct result *result)
{
    result_free(result);
    result->users = json_array();
    result->inconclusive = true;
}

bool status_refuses_query(int status)
{
    return status == 400 || status == 413 || status == 414 || status == 422 || status == 431 ||
           status == 501;
}

void result_take_subject(struct result *result, const json_t *parent, const char *name)
{
    json_t *id = json_id_text(json_object_get(parent, name));

    result->subject = mem_strdup(json_text(id));
    json_decref(id);
}

json_t *merge_patch(json_t *target, json_t *patch)
{
    const char *name;
    json_t *change;

    if (!json_is_object(patch))
        return json_incref(patch);

    json_t *merged = json_is_object(target) ? json_copy(target) : json_object();
    json_object_foreach (patch, name, change) {
        if (json_is_null(change))
            json_object_del(merged, name);
        else
            json_object_set_new(merged, name, merge_patch(json_object_get(merged, name), change));
    }
    return merged;
}
