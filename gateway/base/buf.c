#include "gateway/base/buf.h"

#include <endian.h>
#include <stdio.h>

#include "gateway/base/mem.h"

enum { FIRST_CAPACITY = 120 };

void buf_grow(struct buf *buf, size_t more)
{
    buf->cap = MAX(MAX(buf->cap * 2, buf->len + more + 1), (size_t)FIRST_CAPACITY);
    buf->data = mem_realloc(buf->data, buf->cap);
    buf->data[buf->len] = '\0';
}

void buf_free(struct buf *buf)
{
    mem_free(buf->data);
    *buf = (struct buf){0};
}

void buf_put_int(struct buf *buf, int64_t value)
{
    char digits[20];
    char *end = digits + sizeof(digits), *start = end;
    uint64_t rest = value < 0 ? -(uint64_t)value : (uint64_t)value;

    do {
        *--start = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);

    if (value < 0)
        *--start = '-';
    buf_add(buf, start, (size_t)(end - start));
}

void buf_printf(struct buf *buf, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    buf_vprintf(buf, format, args);
    va_end(args);
}

void buf_vprintf(struct buf *buf, const char *format, va_list args)
{
    va_list again;
    char *end = buf_reserve(buf, 1);
    size_t room = buf->cap - buf->len;

    va_copy(again, args);
    int len = vsnprintf(end, room, format, args);
    if (len > 0 && (size_t)len >= room)
        len = vsnprintf(buf_reserve(buf, (size_t)len), (size_t)len + 1, format, again);
    va_end(again);

    buf_commit(buf, len > 0 ? (size_t)len : 0);
}

void buf_put_be64(struct buf *buf, uint64_t value)
{
    uint64_t bytes = htobe64(value);

    buf_add(buf, &bytes, sizeof(bytes));
}

uint64_t read_be64(const void *bytes)
{
    uint64_t value;

    memcpy(&value, bytes, sizeof(value));
    return be64toh(value);
}

void buf_truncate(struct buf *buf, size_t len)
{
    if (len >= buf->len)
        return;
    explicit_bzero(buf->data + len, buf->len - len);
    buf->len = len;
}

void buf_consume(struct buf *buf, size_t len)
{
    if (len == 0)
        return;
    memmove(buf->data, buf->data + len, buf->len - len);
    buf_truncate(buf, buf->len - len);
}

void buf_replace(struct buf *buf, const char *needle, const char *replacement)
{
    struct buf result = {0};
    size_t needle_len = strlen(needle);
    const char *rest = buf_text(buf), *end = rest + buf->len, *found;

    while ((found = memmem(rest, (size_t)(end - rest), needle, needle_len)) != NULL) {
        buf_add(&result, rest, (size_t)(found - rest));
        buf_puts(&result, replacement);
        rest = found + needle_len;
    }
    if (result.data == NULL)
        return;

    buf_add(&result, rest, (size_t)(end - rest));
    buf_free(buf);
    *buf = result;
}

char *buf_take(struct buf *buf)
{
    buf_reserve(buf, 0);

    char *data = buf->data;
    *buf = (struct buf){0};
    return data;
}
