/*
 * A non-blocking socket, with or without TLS. Clients and Redis are read and written through this
 * and not through a bufferevent, which spends two epoll_ctl() calls and a loop turn on each write.
 */
#ifndef IDMUX_BASE_STREAM_H
#define IDMUX_BASE_STREAM_H

#include <stdbool.h>
#include <sys/types.h>

#include <event2/event.h>
#include <openssl/ssl.h>

/* Reading into at least this much leaves nothing behind in OpenSSL, where no event would tell. */
enum { STREAM_READ_SIZE = 16384 };

struct stream {
    int fd;
    SSL *tls;
    struct event *event;
    short watched;
    short read_needs; /* TLS may have to write in order to read, and the reverse */
    short write_needs;
};

/* Takes `fd` and `tls` (which may be NULL). `ready` is called when a watched call may succeed. */
void stream_open(struct stream *stream, int fd, SSL *tls, event_callback_fn ready, void *arg);

/* Safe on a zeroed or closed stream. */
void stream_close(struct stream *stream);

void stream_watch(struct stream *stream, bool reading, bool writing);

/*
 * Both return the bytes moved, 0 when the socket is not ready, or -1 at its end or on an error.
 * After a short write, the next one must begin with the bytes that were not taken.
 */
ssize_t stream_read(struct stream *stream, void *data, size_t size);
ssize_t stream_write(struct stream *stream, const void *data, size_t len);

/* Ends the sending side. Reading goes on, without TLS. */
void stream_shutdown(struct stream *stream);

/* A context for streams: TLS 1.2 or later, no renegotiation. */
SSL_CTX *stream_tls_context(const SSL_METHOD *method);

/* Why the last OpenSSL call on this thread failed; clears the error queue. */
const char *tls_error_text(void);

#endif
