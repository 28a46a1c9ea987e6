/* Commands that wait to be written or to be answered, oldest first. */
#ifndef IDMUX_REDIS_PENDING_H
#define IDMUX_REDIS_PENDING_H

#include <sys/queue.h>

#include "gateway/redis/link.h"

struct pending {
    STAILQ_ENTRY(pending) next;
    redis_fn *done; /* NULL once given up: the reply is still to be read and dropped */
    void *arg;
    enum timeout_kind timeout_kind;
    int64_t since; /* 0 until the end of the turn that queued it */
    int64_t sent_at;
    size_t len;
    char command[];
};

STAILQ_HEAD(pending_queue, pending);

/* `command` is copied. */
void pending_add(struct pending_queue *queue, const struct buf *command,
                 enum timeout_kind timeout_kind, redis_fn *done, void *arg);

/* Gives the oldest its reply. The callbacks here and below may add to the queue. */
void pending_answer(struct pending_queue *queue, const redisReply *reply);

void pending_fail_all(struct pending_queue *queue, const char *error);

/* Both fail the hurried commands queued before `time`. Sent ones have to keep their places. */
void pending_give_up_sent(struct pending_queue *queue, int64_t time, const char *error);
void pending_give_up_unsent(struct pending_queue *queue, int64_t time, const char *error);

#endif
