#include "gateway/api/request.h"

#include <stdio.h>

#include "gateway/api/access.h"
#include "gateway/api/audit.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

struct api_request *api_request_start(struct http_request *http, struct config *config)
{
    struct api_request *request = NEW(struct api_request);
    const char *given = http->headers[HEADER_REQUEST_ID];
    uint8_t id[16];

    request->http = http;
    request->config = config;
    request->started_us = clock_steady_us();
    request->route = "none";

    if (given != NULL && strlen(given) <= REQUEST_ID_MAX &&
        text_only(given, TEXT_ALNUM "-_.:/+=")) {
        request->request_id = given;
    } else {
        random_bytes(id, sizeof(id));
        hex_encode(request->own_request_id, id, sizeof(id));
        request->request_id = request->own_request_id;
    }
    return request;
}

void api_set_user(struct api_request *request, const struct provider *provider, const char *subject)
{
    request->provider = provider;
    if (subject != request->own_subject)
        text_copy(request->own_subject, sizeof(request->own_subject), subject);
    request->subject = request->own_subject;
}

bool api_may_wait(struct api_request *request)
{
    struct fault fault;

    if (!quota_take(&request->quota, request->config, request->caller, request->provider,
                    request->subject, &fault)) {
        api_fail(request, &fault);
        return false;
    }
    if (!request->holds_config)
        config_hold(request->config);
    request->holds_config = true;
    return true;
}

bool api_may_wait_for(struct api_request *request, const struct provider *provider,
                      struct fault *fault)
{
    return quota_take(&request->quota, request->config, request->caller, provider, NULL, fault);
}

void api_reply(struct api_request *request, int status)
{
    struct http_request *http = request->http;

    http_add_header(http, "X-Request-Id", request->request_id);
    audit(request, status);

    params_free(&request->params);
    json_decref(request->body);
    item_release(request->session);
    buf_free(&request->user_ids);
    quota_release(&request->quota, request->config);
    if (request->holds_config)
        config_release(request->config);
    mem_free(request);
    http_respond(http, status);
}

void api_reply_json(struct api_request *request, int status)
{
    buf_puts(&request->http->reply_headers,
             "Content-Type: application/json\r\nCache-Control: no-store\r\n");
    api_reply(request, status);
}

/*
 * The problem document follows RFC 9457. With the type about:blank, its title has to be the
 * status's own phrase.
 */
void api_fail(struct api_request *request, const struct fault *fault)
{
    struct buf *out = api_reply_body(request), *headers = &request->http->reply_headers,
               detail = {0};
    int status = fault_status(fault->code);

    buf_puts(&detail, fault->detail);
    if (fault->outcome_unknown)
        buf_puts(&detail, " The outcome is unknown: the provider may have carried the request out, "
                          "and it was not sent again.");

    buf_truncate(out, 0);
    buf_printf(out, "{\"type\":\"about:blank\",\"title\":\"%s\",\"status\":%d", http_reason(status),
               status);
    json_put_member(out, "code", fault_name(fault->code));
    json_put_member(out, "detail", detail.data);
    json_put_member(out, "request_id", request->request_id);
    json_put_member(out, "provider", request->provider ? request->provider->name : NULL);
    json_put_member(out, "provider_message", access_provider_message(request->caller, fault));
    json_put_member(out, "outcome", fault->outcome_unknown ? "unknown" : NULL);
    buf_putc(out, '}');
    buf_free(&detail);

    buf_puts(headers, "Content-Type: application/problem+json\r\nCache-Control: no-store\r\n");
    if (status == 401)
        buf_puts(headers, "WWW-Authenticate: Bearer realm=\"idmux\"\r\n");
    if (fault->retry_after > 0)
        buf_printf(headers, "Retry-After: %d\r\n", fault->retry_after);

    request->fault = fault->code;
    api_reply(request, status);
}

void api_refuse(struct api_request *request, enum fault_code code, const char *format, ...)
{
    struct fault fault = {.code = code};
    va_list args;

    va_start(args, format);
    vsnprintf(fault.detail, sizeof(fault.detail), format, args);
    va_end(args);
    api_fail(request, &fault);
}
