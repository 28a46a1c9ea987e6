#include "gateway/http/overflow.h"

#include <stdbool.h>

#include "gateway/base/mem.h"

enum { OVERFLOW_MAX = 256 }; /* shared out among the workers */

struct overflow_queue {
    TAILQ_HEAD(, overflow) members; /* the oldest first */
    int64_t len;
};

/*
 * Room is made in the longer of the two. So however fast silent connections arrive, they do not
 * push out a client that is partway through its TLS handshake.
 */
static _Thread_local struct overflow_queue silent, active;

static void enqueue(struct overflow *overflow, struct overflow_queue *queue)
{
    if (queue->len++ == 0)
        TAILQ_INIT(&queue->members);
    TAILQ_INSERT_TAIL(&queue->members, overflow, entry);
    overflow->queue = queue;
}

void *overflow_add(struct overflow *overflow, void *connection, int64_t workers)
{
    struct overflow_queue *longer = silent.len >= active.len ? &silent : &active;
    bool full = silent.len + active.len >= MAX(OVERFLOW_MAX / workers, 2);

    overflow->connection = connection;
    enqueue(overflow, &silent);
    return full ? TAILQ_FIRST(&longer->members)->connection : NULL;
}

void overflow_note_input(struct overflow *overflow)
{
    if (overflow->queue == &silent) {
        overflow_remove(overflow);
        enqueue(overflow, &active);
    }
}

void overflow_remove(struct overflow *overflow)
{
    TAILQ_REMOVE(&overflow->queue->members, overflow, entry);
    overflow->queue->len--;
    overflow->queue = NULL;
}
