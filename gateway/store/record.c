/* The plaintext of format 1 is expires_at (8) | written_at (8) | data. See docs/storage.md. */
#include "gateway/store/record.h"

#include "gateway/base/clock.h"

enum { HEADER_SIZE = 16 };

struct record *record_new(const void *data, size_t len, int64_t expires_at)
{
    struct record *record = item_new(sizeof(*record) + len + 1, expires_at);

    record->written_at = clock_wall();
    record->len = len;
    memcpy(record->data, data, len);
    return record;
}

void record_seal(const struct record *record, const struct keyring *ring, const char *key,
                 struct buf *out)
{
    struct buf plain = {0};

    buf_reserve(&plain, HEADER_SIZE + record->len);
    buf_put_be64(&plain, (uint64_t)record->item.expires_at);
    buf_put_be64(&plain, (uint64_t)record->written_at);
    buf_add(&plain, record->data, record->len);
    keyring_seal(ring, key, plain.data, plain.len, out);
    buf_free(&plain);
}

struct record *record_open(const struct keyring *ring, const char *key, const char *value,
                           size_t len)
{
    struct record *record = NULL;
    struct buf plain = {0};

    if (keyring_open(ring, key, value, len, &plain) && plain.len >= HEADER_SIZE) {
        record = record_new(plain.data + HEADER_SIZE, plain.len - HEADER_SIZE,
                            (int64_t)read_be64(plain.data));
        record->written_at = (int64_t)read_be64(plain.data + 8);
    }
    buf_free(&plain);
    return record;
}
