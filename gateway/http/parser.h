/*
 * Bytes to requests, with libevhtp's parser.
 *
 * That parser reads past its input when the input ends inside a token, lets malformed header lines
 * through, and takes the last of two lengths. So it is given a head only once the head is whole
 * and its lines are well-formed, and the body is framed here, from the headers that it found.
 */
#ifndef IDMUX_HTTP_PARSER_H
#define IDMUX_HTTP_PARSER_H

#include "gateway/http/reply.h"

enum {
    REQUEST_LINE_MAX = 8000,
    HEADER_LINE_MAX = 8000,
    HEAD_MAX = 32 << 10,
    HEADER_COUNT_MAX = 100,
};

enum parse_stage {
    STAGE_HEAD,
    STAGE_BODY,
    STAGE_CHUNK_SIZE,
    STAGE_CHUNK,
    STAGE_CHUNK_END,
    STAGE_TRAILER,
    STAGE_DONE,
    STAGE_REFUSED, /* the request's `refusal` says why; the connection cannot be read further */
};

/* A zeroed parser is ready for a request. */
struct parser {
    struct http_request request;
    enum parse_stage stage;
    enum persistence persistence;
    bool wants_continue; /* the client waits for a 100 before it sends the body */

    size_t checked; /* of the head: the bytes in whole, well-formed lines */
    size_t lines;
    size_t remaining; /* of the body or the chunk */
    struct buf texts; /* holds the strings that the request points to */
    struct fault *fault;
};

/*
 * Returns how many bytes it has used. The rest has to be offered again, with more after it.
 */
size_t parser_feed(struct parser *parser, const char *data, size_t len, size_t body_max);

/* Marks the request as refused with this fault. The first refusal wins. */
void parser_refuse(struct parser *parser, enum fault_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Wipes the request and waits for the next; keeps small buffers. */
void parser_reset(struct parser *parser);
void parser_free(struct parser *parser);

void parser_thread_stop(void);

#endif
