/* A request as the server hands it over, and the way to answer it. */
#ifndef IDMUX_HTTP_REQUEST_H
#define IDMUX_HTTP_REQUEST_H

#include "gateway/base/buf.h"
#include "gateway/model/fault.h"

/* The only headers that are kept, so no other can be acted on or passed to a vendor. */
enum header {
    HEADER_HOST,
    HEADER_AUTHORIZATION,
    HEADER_USER_TOKEN,
    HEADER_CONTENT_TYPE,
    HEADER_CONTENT_LENGTH,
    HEADER_CONTENT_ENCODING,
    HEADER_TRANSFER_ENCODING,
    HEADER_EXPECT,
    HEADER_CONNECTION,
    HEADER_ACCEPT,
    HEADER_CACHE_CONTROL,
    HEADER_IF_NONE_MATCH,
    HEADER_REQUEST_ID,
    HEADER_TRACEPARENT,
    HEADER_COUNT
};

/* Everything in it lives until http_respond(), whether or not the client stays. */
struct http_request {
    /* Why the server refuses it; answer with that. Then the rest may be empty. */
    const struct fault *refusal;

    const char *method;
    const char *path;  /* as sent: not decoded */
    const char *query; /* likewise; NULL if there was no `?` */
    const char *headers[HEADER_COUNT];
    struct buf body;
    const char *peer; /* the client's address */
    bool over_limit; /* it came past limits.connections: its body is unread, and it must not wait */

    /* For the handler to fill: whole header lines, and the body. */
    struct buf reply_headers;
    struct buf reply_body;
};

/* Has to end in one call of http_respond(), before it returns or later. */
typedef void http_handler(struct http_request *request);

/* Adds the framing headers and sends. The request is gone afterwards. */
void http_respond(struct http_request *request, int status);

void http_add_header(struct http_request *request, const char *name, const char *value);

const char *http_reason(int status);

#endif
