/* /providers/{name}/proxy/...: calls a vendor's own endpoints with the gateway's credentials. */
#include "gateway/api/access.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/base/text.h"
#include "gateway/tokens/call.h"

#define ALLOWED_METHODS "GET, HEAD, POST, PUT, PATCH, DELETE"

struct proxy_request {
    struct api_request *request;
    struct proxied proxied;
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

static bool read_target(const struct api_request *request, struct buf *target, struct fault *fault)
{
    const char *query = request->http->query;
    struct buf decoded = {0};
    size_t len;

    for (const char *slash = request->rest; *slash == '/'; slash += 1 + len) {
        len = strcspn(slash + 1, "/");
        if (!add_segment(target, slash + 1, len, slash[1 + len] == '\0'))
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "A proxied path must not hold a dot or empty segment, `;`, `\\`, a "
                             "control character, or an escaped `/` or `%%`.");
    }
    if (!is_listed(request->provider, buf_text(target)))
        return fault_set(fault, FAULT_FORBIDDEN, "This path is not in the provider's proxy_paths.");
    if (query == NULL || query[0] == '\0')
        return true;

    bool valid = text_is_token(query) && percent_decode(&decoded, query, strlen(query), true);
    buf_free(&decoded);
    buf_printf(target, "?%s", query);
    return valid || fault_set(fault, FAULT_INVALID_REQUEST,
                              "The query must be percent-encoded UTF-8 without NUL.");
}

static bool read_method(const struct api_request *request, struct proxied *proxied,
                        struct fault *fault)
{
    static const char *const methods[] = {"GET", "POST", "PUT", "PATCH", "DELETE", NULL};
    const struct http_request *http = request->http;

    proxied->method = text_is(http->method, "HEAD") ? "GET" : http->method;
    if (text_index(methods, proxied->method) < 0) {
        http_add_header(request->http, "Allow", ALLOWED_METHODS);
        return fault_set(fault, FAULT_METHOD_NOT_ALLOWED, "This route takes " ALLOWED_METHODS ".");
    }
    if (text_is(proxied->method, "GET") && http->body.len > 0)
        return fault_set(fault, FAULT_INVALID_REQUEST, "A proxied GET cannot have a body.");
    if (http->headers[HEADER_CONTENT_ENCODING] != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED_MEDIA_TYPE,
                         "Send the body without a Content-Encoding.");
    return true;
}

static void proxy_request_free(struct proxy_request *proxy_request)
{
    buf_free(&proxy_request->target);
    buf_free(&proxy_request->proxied.reply_type);
    buf_free(&proxy_request->proxied.reply_body);
    mem_free(proxy_request);
}

/*
 * Only these of the vendor's headers are passed on, since a cookie or a Location could carry a
 * credential.
 */
static void on_proxied(void *arg, struct result *result)
{
    struct proxy_request *proxy_request = arg;
    const struct proxied *proxied = &proxy_request->proxied;
    struct api_request *request = proxy_request->request;
    struct buf *headers = &request->http->reply_headers;

    if (result->fault.code != FAULT_NONE) {
        api_fail(request, &result->fault);
    } else {
        if (proxied->reply_type.len > 0)
            http_add_header(request->http, "Content-Type", proxied->reply_type.data);
        if (proxied->retry_after > 0)
            buf_printf(headers, "Retry-After: %d\r\n", proxied->retry_after);
        buf_puts(headers, "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
                          "Content-Security-Policy: sandbox\r\n");
        buf_add(api_reply_body(request), proxied->reply_body.data, proxied->reply_body.len);
        api_reply(request, proxied->status);
    }
    proxy_request_free(proxy_request);
}

static bool prepare(struct proxy_request *proxy_request, struct fault *fault)
{
    struct api_request *request = proxy_request->request;

    request->provider = access_provider(request->config, request->caller, request->variable,
                                        request->variable_len, fault);
    if (request->provider == NULL)
        return false;
    if (!access_has_fields(request->caller, FIELDS_ALL))
        return fault_set(
            fault, FAULT_FORBIDDEN,
            "A caller with `fields` cannot use the proxy, whose replies show them all.");
    return read_method(request, &proxy_request->proxied, fault) &&
           read_target(request, &proxy_request->target, fault);
}

void handle_proxy(struct api_request *request)
{
    struct proxy_request *proxy_request = NEW(struct proxy_request);
    struct proxied *proxied = &proxy_request->proxied;
    struct fault fault;

    proxy_request->request = request;
    if (!prepare(proxy_request, &fault) || !api_may_wait_for(request, request->provider, &fault)) {
        api_fail(request, &fault);
        proxy_request_free(proxy_request);
        return;
    }

    proxied->target = proxy_request->target.data;
    proxied->content_type = request->http->headers[HEADER_CONTENT_TYPE];
    proxied->accept = request->http->headers[HEADER_ACCEPT];
    proxied->body = &request->http->body;
    call_as_app(&(struct vendor_call){request->provider, {OP_PROXY, .proxied = proxied}},
                on_proxied, proxy_request);
}
