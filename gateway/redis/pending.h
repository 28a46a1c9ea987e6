/* Commands that wait to be written or to be answered, oldest first. */
#ifndef IDMUX_REDIS_PENDING_H
#define IDMUX_REDIS_PENDING_H

#include <sys/queue.h>

#include "gateway/redis/link.h"

struct pending_command {
    STAILQ_ENTRY(pending_command) next;
    redis_fn *done; /* NULL after a timeout; the reply is then read and discarded */
    void *arg;
    enum timeout_kind timeout_kind;
    int64_t queued_at; /* 0 until the first flush after it was queued */
    int64_t sent_at;
    size_t len;
    char command[];
};

STAILQ_HEAD(pending_queue, pending_command);

/* `command` is copied. */
void pending_add(struct pending_queue *queue, const struct buf *command,
                 enum timeout_kind timeout_kind, redis_fn *done, void *arg);

/* Gives the oldest command its reply. The callbacks, here and below, may add to the queue. */
void pending_answer(struct pending_queue *queue, const redisReply *reply);

void pending_fail_all(struct pending_queue *queue, const char *error);

/*
 * Both fail the TIMEOUT_SHORT commands that were queued before `time`. Sent commands stay in the
 * queue, because replies are matched to commands by their order.
 */
void pending_expire_sent(struct pending_queue *queue, int64_t time, const char *error);
void pending_expire_unsent(struct pending_queue *queue, int64_t time, const char *error);

#endif
