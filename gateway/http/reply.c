#include "gateway/http/reply.h"

#include <stdio.h>
#include <time.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

static const struct {
    int status;
    const char *reason;
} reasons[] = {
    {200, "OK"},
    {201, "Created"},
    {204, "No Content"},
    {304, "Not Modified"},
    {400, "Bad Request"},
    {401, "Unauthorized"},
    {403, "Forbidden"},
    {404, "Not Found"},
    {405, "Method Not Allowed"},
    {408, "Request Timeout"},
    {409, "Conflict"},
    {413, "Content Too Large"},
    {414, "URI Too Long"},
    {415, "Unsupported Media Type"},
    {422, "Unprocessable Content"},
    {429, "Too Many Requests"},
    {431, "Request Header Fields Too Large"},
    {502, "Bad Gateway"},
    {503, "Service Unavailable"},
    {504, "Gateway Timeout"},
};

const char *http_reason(int status)
{
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        if (reasons[i].status == status)
            return reasons[i].reason;
    }
    return "";
}

void http_add_header(struct http_request *request, const char *name, const char *value)
{
    buf_puts(&request->reply_headers, name);
    buf_puts(&request->reply_headers, ": ");
    buf_puts(&request->reply_headers, value);
    buf_puts(&request->reply_headers, "\r\n");
}

/* The process stays in the C locale, so the names are English. */
static const char *date_line(void)
{
    static _Thread_local char line[48];
    static _Thread_local time_t dated;
    time_t now = time(NULL);
    struct tm date;

    if (now != dated) {
        strftime(line, sizeof(line), "\r\nDate: %a, %d %b %Y %H:%M:%S GMT\r\n",
                 gmtime_r(&now, &date));
        dated = now;
    }
    return line;
}

void reply_write(struct buf *out, const struct http_request *request, int status,
                 enum persistence persistence)
{
    bool has_body = status != 204 && status != 304;

    buf_puts(out, "HTTP/1.1 ");
    buf_put_int(out, status);
    buf_putc(out, ' ');
    buf_puts(out, http_reason(status));
    buf_puts(out, date_line());
    buf_add(out, request->reply_headers.data, request->reply_headers.len);

    if (persistence == PERSIST_AS_ASKED)
        buf_puts(out, "Connection: keep-alive\r\n");
    else if (persistence == PERSIST_NOT)
        buf_puts(out, "Connection: close\r\n");

    if (has_body) {
        buf_puts(out, "Content-Length: ");
        buf_put_int(out, (int64_t)request->reply_body.len);
        buf_puts(out, "\r\n");
    }
    buf_puts(out, "\r\n");

    if (has_body && !text_is(request->method, "HEAD"))
        buf_add(out, request->reply_body.data, request->reply_body.len);
}
