#include "gateway/users/cursor.h"

#include <inttypes.h>
#include <stdlib.h>

#include "gateway/base/text.h"

/*
 * Before encryption, a cursor holds a record for each provider:
 *
 *     offset (8) | total (8) | page_start (8) | last_seen (8) | flags (1)
 *
 * and after all of those, an extension for each record that has FLAG_EXTENDED:
 *
 *     trailing | page_size | page_rows | next_row | pages | checkpoint | fixed_page_size (8 each) |
 *     token | NUL
 *
 * Version 0.1.0 knows the records and their first two flags, so it can read every cursor that
 * needs no extension. The upper four bits of the flags hold the binary logarithm of `largest_page`.
 */
enum {
    RECORD_SIZE = 33,
    EXTENSION_NUMBERS_SIZE = 56,
    FLAG_ASKED = 1,
    FLAG_ENDED = 2,
    FLAG_EXTENDED = 4,
    PAGE_LOG_SHIFT = 4,
    PAGE_LOG_MAX = 15,
};

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/*
 * Writes the associated data, which ties a cursor to its providers and its query. The filters are
 * sorted, since not every client keeps parameters in order.
 */
static void write_context(const struct cursor *cursor, struct buf *context)
{
    const struct query *query = cursor->query;
    char *filters[QUERY_FILTERS_MAX];

    buf_printf(context, "cursor\n%s\n", query->sort ? query->sort : "");
    for (size_t i = 0; i < cursor->count; i++)
        buf_printf(context, "%s %" PRIx64 "\n", cursor->providers[i]->name,
                   cursor->providers[i]->app);

    for (size_t i = 0; i < query->filter_count; i++) {
        const struct filter *filter = &query->filters[i];
        struct buf text = {0};

        buf_printf(&text, "%s %s %s ", filter_names[filter->kind],
                   filter->attribute ? filter->attribute : "",
                   comparison_names[filter->comparison]);
        json_write(&text, filter->value);
        filters[i] = buf_take(&text);
    }
    qsort(filters, query->filter_count, sizeof(*filters), compare_texts);
    for (size_t i = 0; i < query->filter_count; i++) {
        buf_printf(context, "%s\n", filters[i]);
        mem_free(filters[i]);
    }
}

static bool needs_extension(const struct position *at)
{
    return !at->ended && (at->trailing > 0 || at->page_size > 0 || at->fixed_page_size > 0);
}

static void write_record(struct buf *out, const struct position *at)
{
    int page_log = 0;

    while (page_log < PAGE_LOG_MAX && at->largest_page >> page_log > 1)
        page_log++;

    buf_put_be64(out, (uint64_t)at->offset);
    buf_put_be64(out, (uint64_t)at->total);
    buf_put_be64(out, at->page_start);
    buf_put_be64(out, at->last_seen);
    buf_putc(out, (char)((at->asked ? FLAG_ASKED : 0) | (at->ended ? FLAG_ENDED : 0) |
                         (needs_extension(at) ? FLAG_EXTENDED : 0) | page_log << PAGE_LOG_SHIFT));
}

static void write_extension(struct buf *out, const struct position *at)
{
    buf_put_be64(out, at->trailing);
    buf_put_be64(out, at->page_size);
    buf_put_be64(out, at->page_rows);
    buf_put_be64(out, at->next_row);
    buf_put_be64(out, at->pages);
    buf_put_be64(out, at->checkpoint);
    buf_put_be64(out, at->fixed_page_size);
    buf_puts(out, at->token ? at->token : "");
    buf_putc(out, '\0');
}

/* Returns what follows the extension, or NULL if it is cut short. */
static const char *read_extension(struct position *at, struct pool *tokens, const char *bytes,
                                  const char *end)
{
    if (end - bytes <= EXTENSION_NUMBERS_SIZE)
        return NULL;

    const char *token = bytes + EXTENSION_NUMBERS_SIZE;
    const char *nul = memchr(token, '\0', (size_t)(end - token));
    if (nul == NULL)
        return NULL;

    at->trailing = read_be64(bytes);
    at->page_size = read_be64(bytes + 8);
    at->page_rows = read_be64(bytes + 16);
    at->next_row = read_be64(bytes + 24);
    at->pages = read_be64(bytes + 32);
    at->checkpoint = read_be64(bytes + 40);
    at->fixed_page_size = read_be64(bytes + 48);
    at->token = token[0] != '\0' ? pool_strdup(tokens, token) : NULL;
    return nul + 1;
}

static bool read_positions(struct cursor *cursor, const struct buf *plain)
{
    if (plain->len < cursor->count * RECORD_SIZE)
        return false;

    const char *rest = plain->data + cursor->count * RECORD_SIZE, *end = plain->data + plain->len;

    for (size_t i = 0; i < cursor->count && rest != NULL; i++) {
        const char *bytes = plain->data + i * RECORD_SIZE;
        unsigned flags = (unsigned char)bytes[32];

        cursor->positions[i] = (struct position){
            .offset = (int64_t)read_be64(bytes),
            .total = (int64_t)read_be64(bytes + 8),
            .page_start = read_be64(bytes + 16),
            .last_seen = read_be64(bytes + 24),
            .largest_page = (size_t)1 << (flags >> PAGE_LOG_SHIFT),
            .asked = flags & FLAG_ASKED,
            .ended = flags & FLAG_ENDED,
        };
        if (flags & FLAG_EXTENDED)
            rest = read_extension(&cursor->positions[i], &cursor->tokens, rest, end);
    }
    return rest == end;
}

void cursor_write(const struct cursor *cursor, const struct keyring *ring, struct buf *out)
{
    struct buf context = {0}, plain = {0}, encrypted = {0};

    for (size_t i = 0; i < cursor->count; i++)
        write_record(&plain, &cursor->positions[i]);
    for (size_t i = 0; i < cursor->count; i++) {
        if (needs_extension(&cursor->positions[i]))
            write_extension(&plain, &cursor->positions[i]);
    }
    write_context(cursor, &context);
    keyring_seal(ring, context.data, buf_text(&plain), plain.len, &encrypted);
    base64_encode(out, encrypted.data, encrypted.len, BASE64_URL);

    buf_free(&context);
    buf_free(&plain);
    buf_free(&encrypted);
}

bool cursor_read(struct cursor *cursor, const struct keyring *ring, const char *text)
{
    struct buf context = {0}, plain = {0}, encrypted = {0};

    write_context(cursor, &context);

    bool valid = text_only(text, TEXT_ALNUM "-_") &&
                 base64_decode(&encrypted, text, strlen(text)) &&
                 keyring_open(ring, context.data, buf_text(&encrypted), encrypted.len, &plain) &&
                 read_positions(cursor, &plain);

    buf_free(&context);
    buf_free(&plain);
    buf_free(&encrypted);
    return valid;
}
