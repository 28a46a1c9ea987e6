/*
 * An incremental parser, which `stage` steers (parser.h says why libevhtp does only a part).
 *
 * 1. check_lines() validates the head's lines as they arrive, and consumes nothing until the empty
 *    line is there. `checked` remembers its progress, so no whole line is checked twice.
 * 2. parse_head() runs libevhtp over the whole head. Its hooks copy the method, the target and the
 *    known headers into `texts`, and skip all other headers.
 * 3. choose_framing() decides from the headers how long the body is, and whether the connection
 *    persists. It refuses any ambiguity, which a proxy in front might resolve differently.
 * 4. The take_*() functions collect the body, plain or chunked. Trailers are checked and ignored.
 *
 * After an error it is unknown where the next request starts, so every refusal ends the connection.
 */
#include "gateway/http/parser.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include <evhtp/parser.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/http/syntax.h"

enum {
    /* Larger buffers are not reused: the next request may come from a client that then stalls. */
    KEPT_BUFFER_MAX = 1 << 10,
    CHUNK_LINE_MAX = 256
};

enum repetition { REFUSE_REPEAT, JOIN_REPEAT };

#define NAME(text) text, sizeof(text) - 1

static const struct {
    const char *name;
    size_t len;
    enum repetition repetition;
} headers[HEADER_COUNT] = {
    [HEADER_HOST] = {NAME("Host")},
    [HEADER_AUTHORIZATION] = {NAME("Authorization")},
    [HEADER_USER_TOKEN] = {NAME("X-User-Token")},
    [HEADER_CONTENT_TYPE] = {NAME("Content-Type")},
    [HEADER_CONTENT_LENGTH] = {NAME("Content-Length")},
    [HEADER_CONTENT_ENCODING] = {NAME("Content-Encoding"), JOIN_REPEAT},
    [HEADER_TRANSFER_ENCODING] = {NAME("Transfer-Encoding")},
    [HEADER_EXPECT] = {NAME("Expect"), JOIN_REPEAT},
    [HEADER_CONNECTION] = {NAME("Connection"), JOIN_REPEAT},
    [HEADER_ACCEPT] = {NAME("Accept"), JOIN_REPEAT},
    [HEADER_CACHE_CONTROL] = {NAME("Cache-Control"), JOIN_REPEAT},
    [HEADER_IF_NONE_MATCH] = {NAME("If-None-Match"), JOIN_REPEAT},
    [HEADER_REQUEST_ID] = {NAME("X-Request-Id"), JOIN_REPEAT},
    [HEADER_TRACEPARENT] = {NAME("traceparent"), JOIN_REPEAT},
};

/*
 * What libevhtp's hooks have found. Each text is an offset into `texts` plus one, and 0 if absent.
 * Pointers would not do, because the buffer may move as it grows.
 */
struct head_fields {
    struct parser *parser;
    size_t method, path, query;
    size_t headers[HEADER_COUNT];
    enum header current;
    bool complete;
};

/* A head is parsed in one go, so a thread needs just one of these 8 kB objects. */
static _Thread_local htparser *head_parser;

void parser_refuse(struct parser *parser, enum fault_code code, const char *format, ...)
{
    va_list args;

    if (parser->fault != NULL)
        return;

    parser->fault = NEW(struct fault);
    parser->fault->code = code;
    parser->fault->retry_after = code == FAULT_OVERLOADED;
    va_start(args, format);
    vsnprintf(parser->fault->detail, sizeof(parser->fault->detail), format, args);
    va_end(args);

    parser->request.refusal = parser->fault;
    parser->persistence = PERSIST_NOT;
    parser->stage = STAGE_REFUSED;
}

static void check_line(struct parser *parser, const char *line, size_t len, bool whole)
{
    bool first = parser->lines == 0;

    if (first && len > 0 && (line[0] < 'A' || line[0] > 'Z'))
        parser_refuse(parser, FAULT_INVALID_REQUEST, "This is not an HTTP/1.1 request%s.",
                      line[0] == 0x16 ? "; it looks like TLS, which this port does not speak" : "");
    else if (first && len > REQUEST_LINE_MAX)
        parser_refuse(parser, FAULT_URI_TOO_LONG, "The request line is longer than %d bytes.",
                      REQUEST_LINE_MAX);
    else if (len > HEADER_LINE_MAX)
        parser_refuse(parser, FAULT_HEADERS_TOO_LARGE, "A header is longer than %d bytes.",
                      HEADER_LINE_MAX);
    else if (parser->checked + len > HEAD_MAX)
        parser_refuse(parser, FAULT_HEADERS_TOO_LARGE, "The headers take more than %d bytes.",
                      HEAD_MAX);
    else if (parser->lines > HEADER_COUNT_MAX && len > 0)
        parser_refuse(parser, FAULT_HEADERS_TOO_LARGE, "There are more than %d headers.",
                      HEADER_COUNT_MAX);
    else if (whole && first && !syntax_is_request_line(line, len))
        parser_refuse(parser, FAULT_INVALID_REQUEST,
                      "The request line is not `METHOD /target HTTP/1.1`. Percent-encode spaces, "
                      "# and control characters.");
    else if (whole && !first && len > 0 && !syntax_is_header_line(line, len))
        parser_refuse(parser, FAULT_INVALID_REQUEST,
                      "A header line is not `Name: value`, or holds a control character.");
}

/* Checks the lines that are new. Returns the length through the empty line, once that is there. */
static size_t check_lines(struct parser *parser, const char *data, size_t len)
{
    while (parser->stage != STAGE_REFUSED) {
        const char *line = data + parser->checked;
        const char *feed = memchr(line, '\n', len - parser->checked);
        size_t line_len = (size_t)((feed ? feed : data + len) - line);
        bool has_return = line_len > 0 && line[line_len - 1] == '\r';

        check_line(parser, line, line_len - has_return, feed != NULL);
        if (feed != NULL && !has_return)
            parser_refuse(parser, FAULT_INVALID_REQUEST, "A line ends without CR before its LF.");
        if (feed == NULL || parser->stage == STAGE_REFUSED)
            break;

        parser->checked += line_len + 1;
        parser->lines++;
        if (line_len == 1)
            return parser->checked;
    }
    return 0;
}

static size_t save_text(struct head_fields *fields, const char *text, size_t len)
{
    struct buf *texts = &fields->parser->texts;
    size_t offset = texts->len;

    buf_add(texts, text, len);
    buf_putc(texts, '\0');
    return offset + 1;
}

static struct head_fields *fields_of(htparser *source)
{
    return htparser_get_userdata(source);
}

static int on_method(htparser *source, const char *text, size_t len)
{
    fields_of(source)->method = save_text(fields_of(source), text, len);
    return 0;
}

static int on_path(htparser *source, const char *text, size_t len)
{
    fields_of(source)->path = save_text(fields_of(source), text, len);
    return 0;
}

static int on_query(htparser *source, const char *text, size_t len)
{
    fields_of(source)->query = save_text(fields_of(source), text, len);
    return 0;
}

static int on_name(htparser *source, const char *text, size_t len)
{
    enum header header = 0;

    while (header < HEADER_COUNT &&
           (headers[header].len != len || strncasecmp(headers[header].name, text, len) != 0))
        header++;
    fields_of(source)->current = header;
    return 0;
}

static int on_value(htparser *source, const char *text, size_t len)
{
    struct head_fields *fields = fields_of(source);
    enum header header = fields->current;

    if (header == HEADER_COUNT)
        return 0;

    for (; len > 0 && (*text == ' ' || *text == '\t'); len--)
        text++;
    while (len > 0 && (text[len - 1] == ' ' || text[len - 1] == '\t'))
        len--;

    if (fields->headers[header] == 0) {
        fields->headers[header] = save_text(fields, text, len);
        return 0;
    }

    const char *earlier = fields->parser->texts.data + fields->headers[header] - 1;
    if (headers[header].repetition == REFUSE_REPEAT) {
        parser_refuse(fields->parser, FAULT_INVALID_REQUEST, "The %s header is given twice.",
                      headers[header].name);
        return -1;
    }
    if (fields->parser->texts.len > HEAD_MAX) {
        parser_refuse(fields->parser, FAULT_HEADERS_TOO_LARGE,
                      "The %s header is too often repeated.", headers[header].name);
        return -1;
    }

    struct buf joined = {0};
    buf_printf(&joined, "%s, %.*s", earlier, (int)len, text);
    fields->headers[header] = save_text(fields, joined.data, joined.len);
    buf_free(&joined);
    return 0;
}

static int on_head_complete(htparser *source)
{
    fields_of(source)->complete = true;
    return 0;
}

static void refuse_size(struct parser *parser, size_t body_max)
{
    parser_refuse(parser, FAULT_TOO_LARGE, "The body is larger than %zu bytes (limits.body).",
                  body_max);
}

static void choose_framing(struct parser *parser, bool is_1_0, size_t body_max)
{
    const char *const *given = parser->request.headers;
    const char *length = given[HEADER_CONTENT_LENGTH], *coding = given[HEADER_TRANSFER_ENCODING];
    int64_t size = 0;

    if (syntax_lists(given[HEADER_CONNECTION], "close"))
        parser->persistence = PERSIST_NOT;
    else if (is_1_0)
        parser->persistence =
            syntax_lists(given[HEADER_CONNECTION], "keep-alive") ? PERSIST_AS_ASKED : PERSIST_NOT;

    if (!is_1_0 && given[HEADER_HOST] == NULL) {
        parser_refuse(parser, FAULT_INVALID_REQUEST, "An HTTP/1.1 request needs a Host header.");
    } else if (coding != NULL && (length != NULL || is_1_0 || strcasecmp(coding, "chunked") != 0)) {
        parser_refuse(parser, FAULT_INVALID_REQUEST,
                      "Transfer-Encoding must be `chunked`, in HTTP/1.1, without Content-Length.");
    } else if (length != NULL && !text_only(length, TEXT_DIGITS)) {
        parser_refuse(parser, FAULT_INVALID_REQUEST, "Content-Length is not a number.");
    } else if (length != NULL && (!text_to_int(length, &size) || (uint64_t)size > body_max)) {
        refuse_size(parser, body_max);
    } else {
        parser->remaining = (size_t)size;
        parser->stage = coding ? STAGE_CHUNK_SIZE : size > 0 ? STAGE_BODY : STAGE_DONE;
        parser->wants_continue = parser->stage != STAGE_DONE && !is_1_0 &&
                                 syntax_lists(given[HEADER_EXPECT], "100-continue");
    }
}

static const char *saved_text(const struct parser *parser, size_t offset)
{
    return offset ? parser->texts.data + offset - 1 : NULL;
}

static void parse_head(struct parser *parser, const char *head, size_t len, size_t body_max)
{
    static htparse_hooks hooks = {
        .method = on_method,
        .path = on_path,
        .args = on_query,
        .hdr_key = on_name,
        .hdr_val = on_value,
        .on_hdrs_complete = on_head_complete,
    };
    struct http_request *request = &parser->request;
    struct head_fields fields = {.parser = parser, .current = HEADER_COUNT};

    if (head_parser == NULL && (head_parser = htparser_new()) == NULL)
        abort();
    htparser_init(head_parser, htp_type_request);
    htparser_set_userdata(head_parser, &fields);
    htparser_run(head_parser, &hooks, head, len);

    request->method = saved_text(parser, fields.method);
    request->path = saved_text(parser, fields.path);
    request->query = saved_text(parser, fields.query);
    for (enum header header = 0; header < HEADER_COUNT; header++)
        request->headers[header] = saved_text(parser, fields.headers[header]);

    if (fields.complete && request->path != NULL) {
        choose_framing(parser, htparser_get_minor(head_parser) == 0, body_max);
        return;
    }

    /* HTTP allows blanks around a length; libevhtp takes only spaces, and only before it. */
    struct buf trimmed = {0};
    if (parser->fault == NULL && syntax_trim_length(&trimmed, head, len)) {
        buf_truncate(&parser->texts, 0);
        parse_head(parser, trimmed.data, trimmed.len, body_max);
    } else {
        parser_refuse(parser, FAULT_INVALID_REQUEST, "The request's %s is malformed.",
                      request->path ? "Content-Length" : "method or target");
    }
    buf_free(&trimmed);
}

static size_t take_head(struct parser *parser, const char *data, size_t len, size_t body_max)
{
    size_t head_len = check_lines(parser, data, len);

    if (head_len > 0)
        parse_head(parser, data, head_len, body_max);
    return head_len;
}

static size_t take_body(struct parser *parser, const char *data, size_t len)
{
    len = MIN(len, parser->remaining);
    buf_add(&parser->request.body, data, len);
    parser->remaining -= len;
    if (parser->remaining == 0)
        parser->stage = parser->stage == STAGE_BODY ? STAGE_DONE : STAGE_CHUNK_END;
    return len;
}

static void refuse_chunk(struct parser *parser)
{
    parser_refuse(parser, FAULT_INVALID_REQUEST, "The chunked body is malformed.");
}

static size_t take_chunk_size(struct parser *parser, const char *data, size_t len, size_t body_max)
{
    const char *feed = memchr(data, '\n', MIN(len, CHUNK_LINE_MAX)), *c = data;
    size_t size = 0;

    if (feed == NULL) {
        if (len >= CHUNK_LINE_MAX)
            refuse_chunk(parser);
        return 0;
    }

    for (; hex_value(*c) >= 0 && size <= body_max; c++)
        size = size * 16 + (size_t)hex_value(*c);

    if (size > body_max - parser->request.body.len) {
        refuse_size(parser, body_max);
    } else if (c == data || memchr(c, '\r', (size_t)(feed - c)) != feed - 1 ||
               (*c != '\r' && *c != ';')) {
        refuse_chunk(parser);
    } else {
        parser->remaining = size;
        parser->stage = size > 0 ? STAGE_CHUNK : STAGE_TRAILER;
        parser->checked = 0;
        parser->lines = 1;
    }
    return (size_t)(feed + 1 - data);
}

static size_t take_chunk_end(struct parser *parser, const char *data, size_t len)
{
    if (len < 2)
        return 0;
    if (memcmp(data, "\r\n", 2) == 0)
        parser->stage = STAGE_CHUNK_SIZE;
    else
        refuse_chunk(parser);
    return 2;
}

static size_t take_trailer(struct parser *parser, const char *data, size_t len)
{
    size_t trailer_len = check_lines(parser, data, len);

    if (trailer_len > 0)
        parser->stage = STAGE_DONE;
    return trailer_len;
}

size_t parser_feed(struct parser *parser, const char *data, size_t len, size_t body_max)
{
    size_t used = 0, step = 1;

    for (; used < len && step > 0; used += step) {
        const char *rest = data + used;

        switch (parser->stage) {
        case STAGE_HEAD:
            step = take_head(parser, rest, len - used, body_max);
            break;
        case STAGE_BODY:
        case STAGE_CHUNK:
            step = take_body(parser, rest, len - used);
            break;
        case STAGE_CHUNK_SIZE:
            step = take_chunk_size(parser, rest, len - used, body_max);
            break;
        case STAGE_CHUNK_END:
            step = take_chunk_end(parser, rest, len - used);
            break;
        case STAGE_TRAILER:
            step = take_trailer(parser, rest, len - used);
            break;
        default:
            step = 0;
        }
    }
    return used;
}

static struct buf emptied(struct buf *buf)
{
    if (buf->cap > KEPT_BUFFER_MAX)
        buf_free(buf);
    buf_truncate(buf, 0);
    return *buf;
}

void parser_reset(struct parser *parser)
{
    struct http_request *request = &parser->request;

    mem_free(parser->fault);
    *parser = (struct parser){
        .request.body = emptied(&request->body),
        .request.reply_headers = emptied(&request->reply_headers),
        .request.reply_body = emptied(&request->reply_body),
        .texts = emptied(&parser->texts),
    };
}

void parser_free(struct parser *parser)
{
    mem_free(parser->fault);
    buf_free(&parser->request.body);
    buf_free(&parser->request.reply_headers);
    buf_free(&parser->request.reply_body);
    buf_free(&parser->texts);
}

void parser_thread_stop(void)
{
    mem_free(head_parser);
    head_parser = NULL;
}
