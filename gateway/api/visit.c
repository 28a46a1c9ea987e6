#include "gateway/api/visit.h"

#include <stdio.h>

#include "gateway/api/access.h"
#include "gateway/api/audit.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

struct visit *visit_start(struct http_request *http, struct config *config)
{
    struct visit *visit = NEW(struct visit);
    const char *given = http->headers[HEADER_REQUEST_ID];
    uint8_t id[16];

    visit->http = http;
    visit->config = config;
    visit->started_us = clock_steady_us();
    visit->route = "none";

    if (given != NULL && strlen(given) <= REQUEST_ID_MAX &&
        text_only(given, TEXT_ALNUM "-_.:/+=")) {
        visit->request_id = given;
    } else {
        random_bytes(id, sizeof(id));
        hex_encode(visit->own_request_id, id, sizeof(id));
        visit->request_id = visit->own_request_id;
    }
    return visit;
}

void visit_set_user(struct visit *visit, const struct provider *provider, const char *subject)
{
    visit->provider = provider;
    if (subject != visit->own_subject)
        text_copy(visit->own_subject, sizeof(visit->own_subject), subject);
    visit->subject = visit->own_subject;
}

bool visit_may_wait(struct visit *visit)
{
    struct fault fault;

    if (!quota_take(&visit->quota, visit->config, visit->caller, visit->provider, visit->subject,
                    &fault)) {
        visit_fail(visit, &fault);
        return false;
    }
    if (!visit->waits)
        config_hold(visit->config);
    visit->waits = true;
    return true;
}

bool visit_may_wait_for(struct visit *visit, const struct provider *provider, struct fault *fault)
{
    return quota_take(&visit->quota, visit->config, visit->caller, provider, NULL, fault);
}

void visit_reply(struct visit *visit, int status)
{
    struct http_request *http = visit->http;

    http_add_header(http, "X-Request-Id", visit->request_id);
    audit(visit, status);

    params_free(&visit->params);
    json_decref(visit->body);
    buf_free(&visit->shown);
    quota_release(&visit->quota, visit->config);
    if (visit->waits)
        config_release(visit->config);
    mem_free(visit);
    http_respond(http, status);
}

void visit_reply_json(struct visit *visit, int status)
{
    buf_puts(&visit->http->reply_headers,
             "Content-Type: application/json\r\nCache-Control: no-store\r\n");
    visit_reply(visit, status);
}

/* RFC 9457. With no `type`, the title has to be the status's own phrase. */
void visit_fail(struct visit *visit, const struct fault *fault)
{
    struct buf *out = visit_out(visit), *headers = &visit->http->reply_headers, detail = {0};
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
    json_put_member(out, "request_id", visit->request_id);
    json_put_member(out, "provider", visit->provider ? visit->provider->name : NULL);
    json_put_member(out, "provider_message", access_provider_message(visit->caller, fault));
    json_put_member(out, "outcome", fault->outcome_unknown ? "unknown" : NULL);
    buf_putc(out, '}');
    buf_free(&detail);

    buf_puts(headers, "Content-Type: application/problem+json\r\nCache-Control: no-store\r\n");
    if (status == 401)
        buf_puts(headers, "WWW-Authenticate: Bearer realm=\"idmux\"\r\n");
    if (fault->retry_after > 0)
        buf_printf(headers, "Retry-After: %d\r\n", fault->retry_after);

    visit->fault = fault->code;
    visit_reply(visit, status);
}

void visit_refuse(struct visit *visit, enum fault_code code, const char *format, ...)
{
    struct fault fault = {.code = code};
    va_list args;

    va_start(args, format);
    vsnprintf(fault.detail, sizeof(fault.detail), format, args);
    va_end(args);
    visit_fail(visit, &fault);
}
