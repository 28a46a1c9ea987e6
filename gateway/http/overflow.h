/*
 * The connections beyond limits.connections. Each is kept for one request, so that a health check
 * gets its answer and any other client gets an error that explains. Their number is bounded, and
 * old ones are closed for new ones, so idle connections cannot lock a health check out.
 */
#ifndef IDMUX_HTTP_OVERFLOW_H
#define IDMUX_HTTP_OVERFLOW_H

#include <stdint.h>
#include <sys/queue.h>

/* A connection within the limit leaves this zeroed. */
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
