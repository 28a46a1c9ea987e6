#include "gateway/api/audit.h"

#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"

enum { STATUS_END = 1000, METHOD_LOGGED_MAX = 16 };

/* Metric labels live for ever, so the text of each status is made only once. */
static const char *status_label(int status)
{
    static const char *_Atomic labels[STATUS_END];
    _Atomic(const char *) *label = &labels[(unsigned)status % STATUS_END];
    char text[12];

    if (*label == NULL) {
        snprintf(text, sizeof(text), "%d", status);
        *label = metrics_label(text);
    }
    return *label;
}

static bool is_trace_id(const char *text, size_t len)
{
    return strspn(text, "0123456789abcdef") == len && strspn(text, "0") < len;
}

/* W3C Trace Context: version-trace-parent-flags. Version 00 ends there; a later one may go on. */
static bool is_traceparent(const char *text)
{
    static const char hex[] = "0123456789abcdef";

    return strspn(text, hex) == 2 && !text_starts(text, "ff") && text[2] == '-' &&
           is_trace_id(text + 3, 32) && text[35] == '-' && is_trace_id(text + 36, 16) &&
           text[52] == '-' && strspn(text + 53, hex) == 2 &&
           (text[55] == '\0' || (text[55] == '-' && !text_starts(text, "00")));
}

static void put_text(struct buf *line, const char *name, const char *text, size_t max_len)
{
    char cut[64];

    text_copy(cut, MIN(max_len + 1, sizeof(cut)), text ? text : "");
    json_put_member(line, name, cut);
}

static void log_request(const struct api_request *request, int status, int64_t took_us)
{
    const char *traceparent = request->http->headers[HEADER_TRACEPARENT];
    char now[DATE_SIZE], id[PROVIDER_NAME_MAX + SUBJECT_MAX + 2];
    struct buf line = {0};

    buf_reserve(&line, 400);
    buf_puts(&line, "{\"time\":\"");
    buf_puts(&line, date_format_ms(now, clock_wall()));
    buf_putc(&line, '"');
    json_put_member(&line, "request_id", request->request_id);
    if (traceparent != NULL && is_traceparent(traceparent))
        put_text(&line, "traceparent", traceparent, 55);
    json_put_member(&line, "client", request->http->peer);
    json_put_member(&line, "caller", request->caller ? request->caller->name : NULL);
    put_text(&line, "method", request->http->method, METHOD_LOGGED_MAX);
    json_put_member(&line, "route", request->route);
    json_put_member(&line, "provider", request->provider ? request->provider->name : NULL);
    if (request->provider != NULL && request->subject != NULL) {
        stpcpy(stpcpy(stpcpy(id, request->provider->name), ":"), request->subject);
        json_put_member(&line, "user_id", id);
    }
    if (request->user_ids.len > 0)
        buf_printf(&line, ",\"user_ids\":[%s]", request->user_ids.data);
    buf_puts(&line, ",\"status\":");
    buf_put_int(&line, status);
    json_put_member(&line, "code", request->fault ? fault_name(request->fault) : NULL);
    json_put_member(&line, "cache", request->cache_result);
    buf_puts(&line, ",\"duration_us\":");
    buf_put_int(&line, took_us);
    buf_puts(&line, "}\n");

    log_access(line.data, line.len);
    buf_free(&line);
}

void audit(const struct api_request *request, int status)
{
    const char *caller = request->caller ? request->caller->name : "-";
    int64_t took_us = clock_steady_us() - request->started_us;

    metrics_count(METRIC_REQUESTS, request->route, caller, status_label(status));
    metrics_observe(METRIC_REQUEST_DURATION, request->route, caller, status_label(status), took_us);
    if (request->config->log.access)
        log_request(request, status, took_us);
}

void audit_note_user(struct api_request *request, const struct profile *profile)
{
    if (!request->config->log.access)
        return;
    buf_puts(&request->user_ids, request->user_ids.len > 0 ? "," : "");
    profile_write_id(profile, &request->user_ids);
}
