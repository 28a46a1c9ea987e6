#include "gateway/http/handshake.h"

#include <sys/socket.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"

enum {
    RUNNING_MAX = 512, /* shared out among the workers */
    RUNNING_PER_WORKER_MIN = 16,
    STALLED_AFTER_MS = 1000
};

static _Thread_local int64_t running;

/* The newest comes first, so that a flood of stalling clients does not delay every later one. */
static _Thread_local LIST_HEAD(, tls_handshake) queue;

bool handshake_may_proceed(struct tls_handshake *handshake, int64_t workers)
{
    if (handshake->stage == HANDSHAKE_EXPECTED) {
        if (running >= MAX(RUNNING_MAX / workers, RUNNING_PER_WORKER_MIN)) {
            handshake->stage = HANDSHAKE_QUEUED;
            LIST_INSERT_HEAD(&queue, handshake, entry);
            stream_watch(handshake->stream, false, false);
            return false;
        }
        handshake->stage = HANDSHAKE_RUNNING;
        running++;
    }
    if (handshake->first_read_at == 0)
        handshake->first_read_at = clock_steady();
    return true;
}

void handshake_end(struct tls_handshake *handshake)
{
    struct tls_handshake *next = LIST_FIRST(&queue);

    if (handshake->stage == HANDSHAKE_QUEUED) {
        LIST_REMOVE(handshake, entry);
    } else if (handshake->stage == HANDSHAKE_RUNNING && next != NULL) {
        LIST_REMOVE(next, entry);
        next->stage = HANDSHAKE_RUNNING;
        stream_watch(next->stream, true, false);
    } else if (handshake->stage == HANDSHAKE_RUNNING) {
        running--;
    }
    handshake->stage = HANDSHAKE_OVER;
}

/* If there are bytes to read, the delay is this worker's and not the client's. */
bool handshake_is_stalled(const struct tls_handshake *handshake, int64_t now)
{
    return handshake->stage == HANDSHAKE_RUNNING && !LIST_EMPTY(&queue) &&
           handshake->first_read_at != 0 && now - handshake->first_read_at >= STALLED_AFTER_MS &&
           recv(handshake->stream->fd, &(char){0}, 1, MSG_PEEK) <= 0;
}
