/*
 * A bound on the TLS handshakes under way. OpenSSL holds from 50 to 180 kB for each, at the word
 * of a client that has shown no key, so only some are worked on at once and the rest wait unread.
 */
#ifndef IDMUX_HTTP_HANDSHAKE_H
#define IDMUX_HTTP_HANDSHAKE_H

#include <stdint.h>
#include <sys/queue.h>

#include "gateway/base/stream.h"

/* Zeroed, it is that of a connection without TLS. */
struct handshake {
    enum { HANDSHAKE_OVER, HANDSHAKE_EXPECTED, HANDSHAKE_QUEUED, HANDSHAKE_RUNNING } stage;
    struct stream *stream;
    int64_t first_read_at;
    LIST_ENTRY(handshake) entry; /* while queued */
};

/* Asked when the stream is ready. If not, the stream is left unwatched until its turn comes. */
bool handshake_may_go_on(struct handshake *handshake, int64_t workers);

/* It has finished, or its connection is closing. Safe to repeat. */
void handshake_end(struct handshake *handshake);

/* It has stalled while others wait, so its connection should be closed. */
bool handshake_is_in_the_way(const struct handshake *handshake, int64_t now);

#endif
