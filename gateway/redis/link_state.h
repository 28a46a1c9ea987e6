/* The state of a link, which only link.c, link_connection.c and link_role.c may touch. */
#ifndef IDMUX_REDIS_LINK_STATE_H
#define IDMUX_REDIS_LINK_STATE_H

#include "gateway/base/clock.h"
#include "gateway/redis/dial.h"
#include "gateway/redis/handshake.h"
#include "gateway/redis/pending.h"

/* A link passes through these in order, and returns to CLOSED from any of them. */
enum link_state { CLOSED, RESOLVING, HANDSHAKING, READY };

struct link {
    const struct redis_options *options;
    struct endpoint endpoint;

    enum link_state state;
    int64_t state_since;
    const char *drop_reason;      /* if set, drop the connection once no callback is running */
    char error[REDIS_ERROR_SIZE]; /* of the last failure; empty after a success */
    int64_t quiet_until;          /* no new outage is logged before this time */
    int64_t round_trip;           /* an estimate, in milliseconds */

    struct dial *dial;                    /* NULL once the handshake has succeeded */
    size_t first_address;                 /* which of the host's addresses is tried first */
    char connect_error[REDIS_ERROR_SIZE]; /* the most specific reason why connecting failed */
    struct redis_handshake handshake;
    bool checking_role;

    struct stream stream;
    redisReader *reader;
    struct buf out;
    struct pending_queue waiting; /* not written before the handshake has succeeded */
    struct pending_queue sent;

    struct event *flusher;
    struct event *ticker;
    redis_fn *on_push;
    void *push_arg;
};

static inline void link_enter(struct link *link, enum link_state state)
{
    link->state = state;
    link->state_since = clock_steady();
}

/* Has link.c look at the queues again at the end of this turn of the loop. */
static inline void link_schedule_flush(struct link *link)
{
    event_active(link->flusher, 0, 0);
}

#endif
