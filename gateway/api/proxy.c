/* /providers/{name}/proxy/...: a vendor's own endpoints, with the gateway adding the credentials.
 */
#include "gateway/api/access.h"
#include "gateway/api/handlers.h"
#include "gateway/base/text.h"
#include "gateway/directory/vendor.h"

#define ALLOWED_METHODS "GET, HEAD, POST, PUT, PATCH, DELETE"

struct passage {
    struct visit *visit;
    struct relay relay;
    struct buf target;
};

/*
 * Servers differ on dot segments, escaped slashes, backslashes, `;` and double escapes. A path with
 * any of them is refused, and the rest is spelled one way, so the path checked is the path sent.
 */
static bool add_segment(struct buf *target, const char *raw, size_t len, bool last)
{
    struct buf segment = {0};
    bool plain = percent_decode(&segment, raw, len, false) && (len > 0 || last) &&
                 !text_only(segment.data, ". ") && strpbrk(segment.data, "/\\%;") == NULL &&
                 !text_has_control(segment.data);

    buf_putc(target, '/');
    if (plain)
        percent_encode_unprintable(target, segment.data, " \"#<>?[]^`{|}");
    buf_free(&segment);
    return plain;
}

static bool is_listed(const struct provider *provider, const char *path)
{
    for (const char **prefix = provider->proxy_paths; prefix && *prefix; prefix++) {
        if (text_starts(path, *prefix) && strchr("/", path[strlen(*prefix)]) != NULL)
            return true;
    }
    return false;
}

static bool read_target(const struct visit *visit, struct buf *target, struct fault *fault)
{
    const char *query = visit->http->query;
    struct buf decoded = {0};
    size_t len;

    for (const char *slash = visit->rest; *slash == '/'; slash += 1 + len) {
        len = strcspn(slash + 1, "/");
        if (!add_segment(target, slash + 1, len, slash[1 + len] == '\0'))
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "A proxied path must not hold a dot or empty segment, `;`, `\\`, a "
                             "control character, or an escaped `/` or `%%`.");
    }
    if (!is_listed(visit->provider, buf_text(target)))
        return fault_set(fault, FAULT_FORBIDDEN, "This path is not in the provider's proxy_paths.");
    if (query == NULL || query[0] == '\0')
        return true;

    bool valid = text_is_token(query) && percent_decode(&decoded, query, strlen(query), true);
    buf_free(&decoded);
    buf_printf(target, "?%s", query);
    return valid || fault_set(fault, FAULT_INVALID_REQUEST,
                              "The query must be percent-encoded UTF-8 without NUL.");
}

static bool read_method(const struct visit *visit, struct relay *relay, struct fault *fault)
{
    static const char *const methods[] = {"GET", "POST", "PUT", "PATCH", "DELETE", NULL};
    const struct http_request *http = visit->http;

    relay->method = text_is(http->method, "HEAD") ? "GET" : http->method;
    if (text_index(methods, relay->method) < 0) {
        http_add_header(visit->http, "Allow", ALLOWED_METHODS);
        return fault_set(fault, FAULT_METHOD_NOT_ALLOWED, "This route takes " ALLOWED_METHODS ".");
    }
    if (text_is(relay->method, "GET") && http->body.len > 0)
        return fault_set(fault, FAULT_INVALID_REQUEST, "A proxied GET cannot have a body.");
    if (http->headers[HEADER_CONTENT_ENCODING] != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body without a Content-Encoding.");
    return true;
}

static void passage_free(struct passage *passage)
{
    buf_free(&passage->target);
    buf_free(&passage->relay.reply_type);
    buf_free(&passage->relay.reply_body);
    mem_free(passage);
}

/* Of the vendor's headers only these pass: a cookie or a Location could carry a credential. */
static void on_relayed(void *arg, struct result *result)
{
    struct passage *passage = arg;
    const struct relay *relay = &passage->relay;
    struct visit *visit = passage->visit;
    struct buf *headers = &visit->http->reply_headers;

    if (result->fault.code != FAULT_NONE) {
        visit_fail(visit, &result->fault);
    } else {
        if (relay->reply_type.len > 0)
            http_add_header(visit->http, "Content-Type", relay->reply_type.data);
        if (relay->retry_after > 0)
            buf_printf(headers, "Retry-After: %d\r\n", relay->retry_after);
        buf_puts(headers, "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
                          "Content-Security-Policy: sandbox\r\n");
        buf_add(visit_out(visit), relay->reply_body.data, relay->reply_body.len);
        visit_reply(visit, relay->status);
    }
    passage_free(passage);
}

static bool prepare(struct passage *passage, struct fault *fault)
{
    struct visit *visit = passage->visit;

    visit->provider =
        access_provider(visit->config, visit->caller, visit->variable, visit->variable_len, fault);
    if (visit->provider == NULL)
        return false;
    if (!access_has_fields(visit->caller, FIELDS_ALL))
        return fault_set(
            fault, FAULT_FORBIDDEN,
            "A caller with `fields` cannot use the proxy, whose replies show them all.");
    return read_method(visit, &passage->relay, fault) &&
           read_target(visit, &passage->target, fault);
}

void handle_proxy(struct visit *visit)
{
    struct passage *passage = NEW(struct passage);
    struct relay *relay = &passage->relay;
    struct fault fault;

    passage->visit = visit;
    if (!prepare(passage, &fault) || !visit_may_wait_for(visit, visit->provider, &fault)) {
        visit_fail(visit, &fault);
        passage_free(passage);
        return;
    }

    relay->target = passage->target.data;
    relay->content_type = visit->http->headers[HEADER_CONTENT_TYPE];
    relay->accept = visit->http->headers[HEADER_ACCEPT];
    relay->body = &visit->http->body;
    vendor_call(&(struct order){visit->provider, {.kind = OP_PROXY}, relay}, on_relayed, passage);
}
