/*
 * The store in Redis. This file gives the store's flags their meaning, by combining three parts:
 *
 * - redis_records.h reads and writes encrypted records.
 * - backlog.h keeps a STORE_RETRY write from before it is sent until Redis has accepted it. A read
 *   returns the newer of the backlog's record and Redis's.
 * - invalidation.h tells the other replicas of a STORE_ANNOUNCE write, and of every removal.
 *
 * A removal writes a tombstone and does not delete the key. A conditional write that read the key
 * before the removal then finds it changed, even if the key was absent at that time.
 */
#include "gateway/store/backend.h"

#include "gateway/base/clock.h"
#include "gateway/cache/memory.h"
#include "gateway/store/backlog.h"
#include "gateway/store/context.h"
#include "gateway/store/invalidation.h"
#include "gateway/store/redis_records.h"

/* How long the backlog retries a removal. By then, what it removes has long been refreshed. */
#define RETRY_DELETION_FOR DAYS(1)

struct store_op {
    unsigned flags;
    struct record *backlogged; /* the backlog's record for the key, held; or NULL */
    bool is_removal;
    union {
        lookup_fn *found;
        stored_fn *stored;
        writable_fn *checked;
    } done;
    void *arg;
    char key[];
};

static struct store_op *op_new(const char *key, unsigned flags, void *arg)
{
    size_t key_size = strlen(key) + 1;
    struct store_op *op = mem_calloc(1, sizeof(*op) + key_size);

    op->flags = flags;
    op->arg = arg;
    memcpy(op->key, key, key_size);
    return op;
}

static void op_free(struct store_op *op)
{
    item_release(op->backlogged);
    mem_free(op);
}

static enum timeout_kind timeout_kind_of(const struct store_op *op)
{
    return op->flags & STORE_SHORT_TIMEOUT ? TIMEOUT_SHORT : TIMEOUT_LONG;
}

static void on_found(void *arg, const struct lookup *in_redis)
{
    struct store_op *op = arg;
    struct lookup lookup = *in_redis;

    if (op->backlogged != NULL &&
        (lookup.record == NULL || lookup.record->written_at <= op->backlogged->written_at))
        lookup.record = op->backlogged;
    if (lookup.record != NULL && lookup.record->len == 0)
        lookup.record = NULL;

    op->done.found(op->arg, &lookup);
    op_free(op);
}

static void get(const char *key, unsigned flags, lookup_fn *done, void *arg)
{
    struct store_op *op = op_new(key, flags, arg);

    op->done.found = done;

    /* The backlog comes first: by the time Redis answers, a retry may have emptied it. */
    op->backlogged = backlog_get(key);
    redis_record_get(key, timeout_kind_of(op), on_found, op);
}

static void finish_write(void *arg, enum store_status status)
{
    struct store_op *op = arg;

    if (op->backlogged != NULL && status != STORE_FAILED)
        backlog_remove(op->key, op->backlogged);

    /*
     * A removal that seems to have failed may still have reached Redis. A second attempt would then
     * find nothing to remove, so the other replicas have to be told in any case.
     */
    if (op->backlogged == NULL && op->is_removal && status == STORE_FAILED)
        backlog_add_announcement(op->key);
    op->done.stored(op->arg, status);
    op_free(op);
}

static void on_written(void *arg, enum store_status status)
{
    struct store_op *op = arg;

    /* If this came before the write, a read of the old record could fill the memory again. */
    if (op->is_removal || (op->flags & STORE_DROP_FROM_MEMORY))
        memory_drop(op->key);

    if (status == STORE_DONE && (op->flags & STORE_ANNOUNCE) && store_redis() != NULL)
        invalidation_publish(op->key, timeout_kind_of(op), finish_write, op);
    else
        finish_write(op, status);
}

static void put(const struct store_write *write, stored_fn *done, void *arg)
{
    struct store_op *op = op_new(write->key, write->flags, arg);
    struct record *record = record_new(write->data->data, write->data->len, write->expires_at);

    op->done.stored = done;
    if (op->flags & STORE_RETRY) {
        op->backlogged = item_hold(record);
        backlog_add(op->key, record);
    }
    redis_record_put(op->key, record, write->if_version, timeout_kind_of(op), on_written, op);
    item_release(record);
}

static void remove_key(const char *key, unsigned flags, stored_fn *done, void *arg)
{
    struct store_op *op = op_new(key, flags | STORE_ANNOUNCE, arg);

    op->done.stored = done;
    op->is_removal = true;
    if (flags & STORE_RETRY) {
        op->backlogged = record_new("", 0, clock_wall() + RETRY_DELETION_FOR);
        backlog_add(key, op->backlogged);
    }

    struct record *tombstone = record_new("", 0, clock_wall() + TOMBSTONE_MS);
    redis_record_put(key, tombstone, NULL, timeout_kind_of(op), on_written, op);
    item_release(tombstone);
}

static void on_checked(void *arg, const redisReply *reply, const char *error)
{
    struct store_op *op = arg;

    op->done.checked(op->arg, error);
    op_free(op);
}

/* SET XX stores nothing while the key is absent, yet Redis refuses it as it would any write. */
static void check_writable(const char *key, writable_fn *done, void *arg)
{
    struct store_op *op = op_new(key, 0, arg);
    char name[REDIS_NAME_SIZE];
    struct command command;

    op->done.checked = done;
    store_redis_name(name, store_config(), 0, key);
    command_start(&command, "SET");
    command_add_text(&command, name);
    command_add_text(&command, "");
    command_add_text(&command, "XX");
    redis_send(store_redis(), name, &command, TIMEOUT_LONG, on_checked, op);
}

const struct store_backend redis_backend = {
    .start = backlog_start,
    .stop = backlog_stop,
    .upkeep = backlog_retry,
    .get = get,
    .put = put,
    .remove = remove_key,
    .check_writable = check_writable,
};
