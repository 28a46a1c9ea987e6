/*
 * Limits the TLS handshakes in progress. Each costs OpenSSL from 50 to 180 kB before the client has
 * authenticated, so only some run at once, and the other connections wait unread.
 */
#ifndef IDMUX_HTTP_HANDSHAKE_H
#define IDMUX_HTTP_HANDSHAKE_H

#include <stdint.h>
#include <sys/queue.h>

#include "gateway/base/stream.h"

/* A connection without TLS leaves this zeroed. */
struct tls_handshake {
    enum { HANDSHAKE_OVER, HANDSHAKE_EXPECTED, HANDSHAKE_QUEUED, HANDSHAKE_RUNNING } stage;
    struct stream *stream;
    int64_t first_read_at;
    LIST_ENTRY(tls_handshake) entry; /* while queued */
};

/*
 * Call this when the stream is ready. If it returns false, the handshake has been queued, and the
 * stream is not watched until its turn comes.
 */
bool handshake_may_proceed(struct tls_handshake *handshake, int64_t workers);

/* Call this when the handshake has finished or its connection closes. It is safe to repeat. */
void handshake_end(struct tls_handshake *handshake);

/* Whether the handshake has stalled while others wait, so that its connection should be closed. */
bool handshake_is_stalled(const struct tls_handshake *handshake, int64_t now);

#endif
