/* A connection's bytes give the same requests, or the same refusal, however they are split. */
#include "gateway/http/parser.h"
#include "tests/fuzz/fixture.h"

enum { BODY_MAX = 1024 };

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    return 0;
}

static void describe(const struct parser *parser, struct buf *out)
{
    const struct http_request *request = &parser->request;

    if (parser->stage == STAGE_REFUSED) {
        check_fault(request->refusal);
        assert(parser->persistence == PERSIST_NOT);
        buf_printf(out, "refused %d\n", fault_status(request->refusal->code));
        return;
    }

    assert(text_is_token(request->method) && !text_has_control(request->path));
    assert(request->body.len <= BODY_MAX);
    buf_printf(out, "%s %s %s %d\n", request->method, request->path,
               request->query ? request->query : "#", parser->persistence);
    for (enum header header = 0; header < HEADER_COUNT; header++) {
        if (request->headers[header] == NULL)
            continue;
        assert(strpbrk(request->headers[header], "\r\n") == NULL);
        buf_printf(out, "%d: %s\n", header, request->headers[header]);
    }

    const char *length = request->headers[HEADER_CONTENT_LENGTH];
    int64_t announced;
    if (length != NULL) {
        assert(request->headers[HEADER_TRANSFER_ENCODING] == NULL);
        assert(text_to_int(length, &announced) && (size_t)announced == request->body.len);
    }
    buf_add(out, buf_text(&request->body), request->body.len);
}

/* Each offer is a block of its own, so that reading past its end is caught. */
static void run(const uint8_t *data, size_t size, size_t piece, struct buf *out)
{
    struct parser parser = {0};
    size_t used = 0, arrived = MIN(piece, size);

    while (used < size) {
        size_t len = arrived - used;
        char *offer = memcpy(mem_alloc(len), data + used, len);

        used += parser_feed(&parser, offer, len, BODY_MAX);
        mem_free(offer);
        assert(used <= arrived);

        if (parser.stage >= STAGE_DONE)
            describe(&parser, out);
        if (parser.stage == STAGE_REFUSED || (parser.stage != STAGE_DONE && arrived == size))
            break;
        if (parser.stage == STAGE_DONE)
            parser_reset(&parser);
        else
            arrived = MIN(arrived + piece, size);
    }
    parser_free(&parser);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const size_t pieces[] = {1 + size / 512, 2 + quick_hash(data, size, 0) % (size / 2 + 1)};
    struct buf whole = {0}, split = {0};

    run(data, size, size, &whole);
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        run(data, size, pieces[i], &split);
        assert(bufs_equal(&whole, &split));
        buf_free(&split);
    }
    buf_free(&whole);
    return 0;
}
