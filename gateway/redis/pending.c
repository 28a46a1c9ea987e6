#include "gateway/redis/pending.h"

#include "gateway/base/mem.h"

void pending_add(struct pending_queue *queue, const struct buf *command,
                 enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    size_t len = command->len;
    struct pending_command *pending = mem_alloc(sizeof(*pending) + len);

    *pending = (struct pending_command){
        .done = done, .arg = arg, .timeout_kind = timeout_kind, .len = len};
    memcpy(pending->command, command->data, len);
    STAILQ_INSERT_TAIL(queue, pending, next);
}

static void call_back(struct pending_command *pending, const redisReply *reply, const char *error)
{
    redis_fn *done = pending->done;

    pending->done = NULL;
    if (done != NULL)
        done(pending->arg, reply, error);
}

void pending_answer(struct pending_queue *queue, const redisReply *reply)
{
    struct pending_command *pending = STAILQ_FIRST(queue);

    STAILQ_REMOVE_HEAD(queue, next);
    call_back(pending, reply, NULL);
    mem_free(pending);
}

void pending_fail_all(struct pending_queue *queue, const char *error)
{
    struct pending_command *pending = STAILQ_FIRST(queue);

    STAILQ_INIT(queue);
    while (pending != NULL) {
        struct pending_command *next = STAILQ_NEXT(pending, next);

        call_back(pending, NULL, error);
        mem_free(pending);
        pending = next;
    }
}

static bool is_older(const struct pending_command *pending, int64_t time)
{
    return pending != NULL && pending->queued_at != 0 && pending->queued_at < time;
}

void pending_expire_sent(struct pending_queue *queue, int64_t time, const char *error)
{
    for (struct pending_command *each = STAILQ_FIRST(queue); is_older(each, time);
         each = STAILQ_NEXT(each, next)) {
        if (each->timeout_kind == TIMEOUT_SHORT)
            call_back(each, NULL, error);
    }
}

void pending_expire_unsent(struct pending_queue *queue, int64_t time, const char *error)
{
    struct pending_queue kept = STAILQ_HEAD_INITIALIZER(kept);
    struct pending_queue late = STAILQ_HEAD_INITIALIZER(late);

    while (is_older(STAILQ_FIRST(queue), time)) {
        struct pending_command *pending = STAILQ_FIRST(queue);
        struct pending_queue *destination = pending->timeout_kind == TIMEOUT_SHORT ? &late : &kept;

        STAILQ_REMOVE_HEAD(queue, next);
        STAILQ_INSERT_TAIL(destination, pending, next);
    }
    STAILQ_CONCAT(&kept, queue);
    STAILQ_CONCAT(queue, &kept);
    pending_fail_all(&late, error);
}
