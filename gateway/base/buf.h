/* A growing run of bytes, always followed by a NUL. A zeroed buf is empty. */
#ifndef IDMUX_BASE_BUF_H
#define IDMUX_BASE_BUF_H

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct buf {
    char *data; /* NULL until something is added */
    size_t len;
    size_t cap;
};

void buf_grow(struct buf *buf, size_t more);
void buf_free(struct buf *buf);

/* Room for `more` bytes at the end; buf_commit() then counts those that were written. */
static inline char *buf_reserve(struct buf *buf, size_t more)
{
    if (buf->data == NULL || buf->cap - buf->len <= more)
        buf_grow(buf, more);
    return buf->data + buf->len;
}

static inline void buf_commit(struct buf *buf, size_t written)
{
    buf->len += written;
    buf->data[buf->len] = '\0';
}

static inline void buf_add(struct buf *buf, const void *data, size_t len)
{
    char *end = buf_reserve(buf, len);

    if (len > 0)
        memcpy(end, data, len);
    buf_commit(buf, len);
}

static inline void buf_puts(struct buf *buf, const char *text)
{
    buf_add(buf, text, strlen(text));
}

static inline void buf_putc(struct buf *buf, char c)
{
    buf_add(buf, &c, 1);
}

/* The content as a C string; never NULL. */
static inline const char *buf_text(const struct buf *buf)
{
    return buf->data ? buf->data : "";
}

void buf_put_int(struct buf *buf, int64_t value);
void buf_printf(struct buf *buf, const char *format, ...) __attribute__((format(printf, 2, 3)));
void buf_vprintf(struct buf *buf, const char *format, va_list args)
    __attribute__((format(printf, 2, 0)));

/* Eight bytes, most significant first: how stored formats hold numbers. */
void buf_put_be64(struct buf *buf, uint64_t value);
uint64_t read_be64(const void *bytes);

/* Keeps the first `len` bytes and wipes the rest. */
void buf_truncate(struct buf *buf, size_t len);

/* Drops the first `len` bytes. */
void buf_consume(struct buf *buf, size_t len);

/* Replaces every occurrence of a non-empty `needle`. */
void buf_replace(struct buf *buf, const char *needle, const char *replacement);

/* Hands the content to the caller, who frees it with mem_free(), and leaves the buf empty. */
char *buf_take(struct buf *buf) __attribute__((returns_nonnull));

#endif
