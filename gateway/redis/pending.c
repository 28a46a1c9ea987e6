#include "gateway/redis/pending.h"

#include "gateway/base/mem.h"

void pending_add(struct pending_queue *queue, const struct buf *command,
                 enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    size_t len = command->len;
    struct pending *pending = mem_alloc(sizeof(*pending) + len);

    *pending = (struct pending){.done = done, .arg = arg, .timeout_kind = timeout_kind, .len = len};
    memcpy(pending->command, command->data, len);
    STAILQ_INSERT_TAIL(queue, pending, next);
}

static void call_back(struct pending *pending, const redisReply *reply, const char *error)
{
    redis_fn *done = pending->done;

    pending->done = NULL;
    if (done != NULL)
        done(pending->arg, reply, error);
}

void pending_answer(struct pending_queue *queue, const redisReply *reply)
{
    struct pending *pending = STAILQ_FIRST(queue);

    STAILQ_REMOVE_HEAD(queue, next);
    call_back(pending, reply, NULL);
    mem_free(pending);
}

void pending_fail_all(struct pending_queue *queue, const char *error)
{
    struct pending *pending = STAILQ_FIRST(queue);

    STAILQ_INIT(queue);
    while (pending != NULL) {
        struct pending *next = STAILQ_NEXT(pending, next);

        call_back(pending, NULL, error);
        mem_free(pending);
        pending = next;
    }
}

static bool is_older(const struct pending *pending, int64_t time)
{
    return pending != NULL && pending->since != 0 && pending->since < time;
}

void pending_give_up_sent(struct pending_queue *queue, int64_t time, const char *error)
{
    for (struct pending *each = STAILQ_FIRST(queue); is_older(each, time);
         each = STAILQ_NEXT(each, next)) {
        if (each->timeout_kind == TIMEOUT_SHORT)
            call_back(each, NULL, error);
    }
}

void pending_give_up_unsent(struct pending_queue *queue, int64_t time, const char *error)
{
    struct pending_queue kept = STAILQ_HEAD_INITIALIZER(kept);
    struct pending_queue late = STAILQ_HEAD_INITIALIZER(late);

    while (is_older(STAILQ_FIRST(queue), time)) {
        struct pending *pending = STAILQ_FIRST(queue);
        struct pending_queue *fate = pending->timeout_kind == TIMEOUT_SHORT ? &late : &kept;

        STAILQ_REMOVE_HEAD(queue, next);
        STAILQ_INSERT_TAIL(fate, pending, next);
    }
    STAILQ_CONCAT(&kept, queue);
    STAILQ_CONCAT(queue, &kept);
    pending_fail_all(&late, error);
}
