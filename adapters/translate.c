#include "adapters/translate.h"

#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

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
    request_add_header(request, "Content-Type", "application/json; charset=utf-8");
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

/* As the most forgiving server would read it: in any case, escaped, or after a semicolon. */
static bool query_has(const char *url, const char *name)
{
    struct buf decoded = {0};
    bool found = false;

    for (const char *c = strchr(url, '?'); c != NULL && !found; c = strpbrk(c + 1, "&;")) {
        buf_truncate(&decoded, 0);
        found = percent_decode(&decoded, c + 1, strcspn(c + 1, "=&;"), true) &&
                strcasecmp(decoded.data, name) == 0;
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
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "The gateway supplies `%s`. Leave it out of the request.", pair[0]);
        }
        if (body != NULL)
            json_set_text(body, pair[0], pair[1]);
        else
            url_add_param(&request->url, pair[0], pair[1]);
    }

    if (body != NULL) {
        buf_truncate(&request->body, 0);
        json_write(&request->body, body);
        json_decref(body);
    }
    return true;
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

void result_take_oauth_tokens(struct result *result, const json_t *body)
{
    const char *quoted = json_get_text(body, "expires_in");
    int64_t lifetime = json_get_int(body, "expires_in", -1);

    if (json_get_text(body, "access_token") == NULL) {
        result_fail_on_member(result, "access_token");
        return;
    }
    if (quoted != NULL && !text_to_int(quoted, &lifetime))
        lifetime = -1;
    if (lifetime >= 0)
        result->tokens.expires_at = clock_wall() + SECONDS(MIN(lifetime, INT32_MAX));

    result->tokens.access = mem_strdup(json_get_text(body, "access_token"));
    result->tokens.refresh = mem_strdup(json_get_text(body, "refresh_token"));
}

bool result_take_users(struct result *result, const struct operation *op, const json_t *holder,
                       const char *name, user_reader *read_user)
{
    json_t *rows = json_object_get(holder, name), *row;
    size_t i;

    if (!json_is_array(rows)) {
        result_fail_on_member(result, name);
        return false;
    }

    result->users = json_array();
    json_array_foreach (rows, i, row) {
        json_t *user = read_user(op, row, result);

        if (user == NULL)
            return false;
        json_array_append_new(result->users, user);
    }
    return true;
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
