#include "gateway/directory/cursor.h"

#include <inttypes.h>
#include <stdlib.h>

#include "gateway/base/text.h"

/* offset (8) | total (8) | page_start (8) | last_seen (8) | flags (1) */
enum { POSITION_SIZE = 33, FLAG_ASKED = 1, FLAG_ENDED = 2 };

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/* The filters are sorted, as clients do not all keep parameters in order. */
static void write_context(const struct walk *walk, struct buf *context)
{
    const struct query *query = walk->query;
    char *filters[QUERY_FILTERS_MAX];

    buf_printf(context, "cursor\n%s\n", query->sort ? query->sort : "");
    for (size_t i = 0; i < walk->count; i++)
        buf_printf(context, "%s %" PRIx64 "\n", walk->providers[i]->name, walk->providers[i]->app);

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

void cursor_write(const struct walk *walk, const struct keyring *ring, struct buf *out)
{
    struct buf context = {0}, plain = {0}, sealed = {0};

    for (const struct position *at = walk->positions; at < walk->positions + walk->count; at++) {
        buf_put_be64(&plain, (uint64_t)at->offset);
        buf_put_be64(&plain, (uint64_t)at->total);
        buf_put_be64(&plain, at->page_start);
        buf_put_be64(&plain, at->last_seen);
        buf_putc(&plain, (char)((at->asked ? FLAG_ASKED : 0) | (at->ended ? FLAG_ENDED : 0)));
    }
    write_context(walk, &context);
    keyring_seal(ring, context.data, buf_text(&plain), plain.len, &sealed);
    base64_encode(out, sealed.data, sealed.len, BASE64_URL);

    buf_free(&context);
    buf_free(&plain);
    buf_free(&sealed);
}

bool cursor_read(struct walk *walk, const struct keyring *ring, const char *text)
{
    struct buf context = {0}, plain = {0}, sealed = {0};

    write_context(walk, &context);

    bool valid = text_only(text, TEXT_ALNUM "-_") && base64_decode(&sealed, text, strlen(text)) &&
                 keyring_open(ring, context.data, buf_text(&sealed), sealed.len, &plain) &&
                 plain.len == walk->count * POSITION_SIZE;

    for (size_t i = 0; valid && i < walk->count; i++) {
        const char *bytes = plain.data + i * POSITION_SIZE;

        walk->positions[i] = (struct position){
            .offset = (int64_t)read_be64(bytes),
            .total = (int64_t)read_be64(bytes + 8),
            .page_start = read_be64(bytes + 16),
            .last_seen = read_be64(bytes + 24),
            .asked = bytes[32] & FLAG_ASKED,
            .ended = bytes[32] & FLAG_ENDED,
        };
    }

    buf_free(&context);
    buf_free(&plain);
    buf_free(&sealed);
    return valid;
}
