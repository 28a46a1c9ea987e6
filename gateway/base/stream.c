#include "gateway/base/stream.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <openssl/err.h>

#include "gateway/base/loop.h"

void stream_open(struct stream *stream, int fd, SSL *tls, event_callback_fn ready, void *arg)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (tls != NULL)
        SSL_set_fd(tls, fd);

    *stream = (struct stream){
        .fd = fd,
        .tls = tls,
        .event = event_new(loop_base(), fd, 0, ready, arg),
        .read_needs = EV_READ,
        .write_needs = EV_WRITE,
    };
}

void stream_close(struct stream *stream)
{
    if (stream->event == NULL)
        return;
    event_free(stream->event);
    SSL_free(stream->tls);
    close(stream->fd);
    *stream = (struct stream){0};
}

void stream_watch(struct stream *stream, bool reading, bool writing)
{
    short wanted =
        (short)((reading ? stream->read_needs : 0) | (writing ? stream->write_needs : 0));
    struct event *event = stream->event;

    if (wanted == stream->watched)
        return;

    stream->watched = wanted;
    event_del(event);
    if (wanted != 0) {
        event_assign(event, loop_base(), stream->fd, (short)(wanted | EV_PERSIST),
                     event_get_callback(event), event_get_callback_arg(event));
        event_add(event, NULL);
    }
}

static ssize_t plain_result(ssize_t moved)
{
    if (moved > 0)
        return moved;
    return moved < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : -1;
}

static ssize_t tls_result(const struct stream *stream, int moved, short *needs)
{
    if (moved > 0)
        return moved;

    switch (SSL_get_error(stream->tls, moved)) {
    case SSL_ERROR_WANT_READ:
        *needs = EV_READ;
        return 0;
    case SSL_ERROR_WANT_WRITE:
        *needs = EV_WRITE;
        return 0;
    default:
        return -1;
    }
}

ssize_t stream_read(struct stream *stream, void *data, size_t size)
{
    if (stream->tls == NULL)
        return plain_result(recv(stream->fd, data, size, 0));

    ERR_clear_error();
    stream->read_needs = EV_READ;
    return tls_result(stream, SSL_read(stream->tls, data, (int)size), &stream->read_needs);
}

ssize_t stream_write(struct stream *stream, const void *data, size_t len)
{
    size_t sent = 0;

    if (stream->tls == NULL)
        return plain_result(send(stream->fd, data, len, MSG_NOSIGNAL));

    /* OpenSSL returns after each record. */
    ERR_clear_error();
    stream->write_needs = EV_WRITE;
    while (sent < len) {
        int moved = SSL_write(stream->tls, (const char *)data + sent, (int)(len - sent));
        ssize_t result = tls_result(stream, moved, &stream->write_needs);

        if (result < 0)
            return -1;
        if (result == 0)
            break;
        sent += (size_t)result;
    }
    return (ssize_t)sent;
}

void stream_shutdown(struct stream *stream)
{
    if (stream->tls != NULL) {
        SSL_shutdown(stream->tls);
        SSL_free(stream->tls);
        stream->tls = NULL;
        stream->read_needs = EV_READ;
    }
    shutdown(stream->fd, SHUT_WR);
}

SSL_CTX *stream_tls_context(const SSL_METHOD *method)
{
    SSL_CTX *context = SSL_CTX_new(method);

    if (context == NULL)
        abort();
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CLEANSE_PLAINTEXT);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    return context;
}

const char *tls_error_text(void)
{
    unsigned long code = ERR_peek_error();
    const char *text =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);

    ERR_clear_error();
    return text ? text : "no reason given";
}
