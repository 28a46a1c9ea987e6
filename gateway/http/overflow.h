/*
 * The connections past limits.connections. Each is kept for one request, so that a health check
 * gets its answer and any other client a reason. Their number is bounded, and old ones make way
 * for new ones: a crowd that only holds connections open cannot shut a health check out.
 */
#ifndef IDMUX_HTTP_OVERFLOW_H
#define IDMUX_HTTP_OVERFLOW_H

#include <stdint.h>
#include <sys/queue.h>

/* Zeroed, it is that of a connection within the limit. */
struct overflow {
    struct overflow_queue *queue;
    void *connection;
    TAILQ_ENTRY(overflow) entry;
};

/* Returns a connection of this worker's that must be closed to make room, or NULL. */
void *overflow_add(struct overflow *overflow, void *connection, int64_t workers);

/* The client has sent something. Safe to repeat, and does nothing within the limit. */
void overflow_note_input(struct overflow *overflow);

void overflow_remove(struct overflow *overflow);

#endif
