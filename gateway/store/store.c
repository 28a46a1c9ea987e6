#include "gateway/store/store.h"

#include "gateway/base/clock.h"
#include "gateway/cache/memory.h"
#include "gateway/store/backend.h"
#include "gateway/store/backlog.h"
#include "gateway/store/health.h"
#include "gateway/store/invalidation.h"
#include "gateway/store/shared.h"

enum { UPKEEP_PERIOD_MS = 250 };

/* How long a removal is insisted on: by then, what it removes has long been refreshed. */
#define RETRY_DELETION_FOR DAYS(1)

static struct table *local; /* used without Redis */
static struct event *ticker;

struct job {
    unsigned flags;
    struct record *kept; /* from the local table, or in the backlog */
    bool removal;
    enum store_status status;
    union {
        lookup_fn *found;
        stored_fn *stored;
        writable_fn *checked;
    } done;
    void *arg;
    char key[];
};

static void on_upkeep(evutil_socket_t fd, short what, void *arg)
{
    table_sweep(memory_table());
    table_sweep(local);
    if (store_is_shared())
        backlog_retry();
}

void store_start(void)
{
    memory_start();
    backlog_start();
    local = table_new(0, REFUSE_WHEN_FULL);
    ticker = loop_ticker(UPKEEP_PERIOD_MS, on_upkeep, NULL);
}

void store_configure(struct config *config)
{
    table_set_limit(memory_table(), (size_t)config->cache.memory);
    table_set_limit(local, (size_t)config->cache.local_store);
    backend_configure(config);
}

void store_wind_down(void)
{
    event_free(ticker);
    invalidation_stop();
    store_health_stop();
    on_upkeep(-1, 0, NULL);
}

void store_stop(void)
{
    table_free(local);
    backlog_stop();
    memory_stop();
}

bool store_is_shared(void)
{
    return backend_redis() != NULL;
}

static struct job *job_new(const char *key, unsigned flags, void *arg)
{
    size_t key_size = strlen(key) + 1;
    struct job *job = mem_calloc(1, sizeof(*job) + key_size);

    job->flags = flags;
    job->arg = arg;
    memcpy(job->key, key, key_size);
    return job;
}

static void job_free(struct job *job)
{
    item_release(job->kept);
    mem_free(job);
}

static enum timeout_kind timeout_kind_of(const struct job *job)
{
    return job->flags & STORE_SHORT_TIMEOUT ? TIMEOUT_SHORT : TIMEOUT_LONG;
}

static void on_found(void *arg, const struct lookup *shared)
{
    struct job *job = arg;
    struct lookup lookup = *shared;

    if (job->kept != NULL &&
        (lookup.record == NULL || lookup.record->written_at <= job->kept->written_at))
        lookup.record = job->kept;
    if (lookup.record != NULL && lookup.record->len == 0)
        lookup.record = NULL;

    job->done.found(job->arg, &lookup);
    job_free(job);
}

static void on_found_locally(void *job)
{
    on_found(job, &(struct lookup){0});
}

void store_get(const char *key, unsigned flags, lookup_fn *done, void *arg)
{
    struct job *job = job_new(key, flags, arg);

    job->done.found = done;
    if (store_is_shared()) {
        /* Taken first: by the time Redis answers, it may have been stored and left the backlog. */
        job->kept = backlog_get(key);
        shared_get(key, timeout_kind_of(job), on_found, job);
    } else {
        job->kept = table_get(local, key);
        loop_defer(on_found_locally, job);
    }
}

static void finish_write(void *arg, enum store_status status)
{
    struct job *job = arg;

    if (job->kept != NULL && status != STORE_FAILED)
        backlog_settle(job->key, job->kept);

    /* Redis may have taken it all the same, and then no second try would find it to remove. */
    if (job->kept == NULL && job->removal && status == STORE_FAILED)
        backlog_add_announcement(job->key);
    if (job->done.stored != NULL)
        job->done.stored(job->arg, status);
    job_free(job);
}

static void on_written(void *arg, enum store_status status)
{
    struct job *job = arg;

    /* Only now: a read that began before the write landed must not refill the memory. */
    if (job->removal)
        memory_drop(job->key);

    if (status == STORE_DONE && (job->flags & STORE_ANNOUNCE) && store_is_shared())
        invalidation_publish(job->key, timeout_kind_of(job), finish_write, job);
    else
        finish_write(job, status);
}

static void on_written_locally(void *arg)
{
    struct job *job = arg;

    on_written(job, job->status);
}

void store_put(const struct store_write *write, stored_fn *done, void *arg)
{
    struct job *job = job_new(write->key, write->flags, arg);
    struct record *record = record_new(write->data->data, write->data->len, write->expires_at);

    job->done.stored = done;
    if (!store_is_shared()) {
        job->status = table_put(local, job->key, record, NULL, NULL) ? STORE_DONE : STORE_FAILED;
        loop_defer(on_written_locally, job);
    } else {
        if (job->flags & STORE_RETRY)
            backlog_add(job->key, job->kept = item_hold(record));
        shared_put(job->key, record, write->if_version, timeout_kind_of(job), on_written, job);
    }
    item_release(record);
}

void store_delete(const char *key, unsigned flags, stored_fn *done, void *arg)
{
    struct job *job = job_new(key, flags | STORE_ANNOUNCE, arg);

    job->done.stored = done;
    job->removal = true;
    if (!store_is_shared()) {
        table_remove(local, key, NULL);
        loop_defer(on_written_locally, job);
        return;
    }

    if (flags & STORE_RETRY)
        backlog_add(key, job->kept = record_new("", 0, clock_wall() + RETRY_DELETION_FOR));

    struct record *tombstone = record_new("", 0, clock_wall() + TOMBSTONE_MS);
    shared_put(key, tombstone, NULL, timeout_kind_of(job), on_written, job);
    item_release(tombstone);
}

static void on_checked(void *arg, const redisReply *reply, const char *error)
{
    struct job *job = arg;

    job->done.checked(job->arg, error);
    job_free(job);
}

static void check_local_room(void *job)
{
    struct table_usage usage = table_usage(local);

    /* Not to the brim, as the table's parts fill unevenly. */
    on_checked(job, NULL, usage.bytes < usage.limit / 4 * 3 ? NULL : "cache.local_store is full");
}

void store_check_writable(const char *key, writable_fn *done, void *arg)
{
    struct job *job = job_new(key, 0, arg);
    char name[REDIS_NAME_SIZE];
    struct command command;

    job->done.checked = done;
    if (!store_is_shared()) {
        loop_defer(check_local_room, job);
        return;
    }

    /* A write that stores nothing while the key is absent, yet is refused as any other would be. */
    backend_name(name, backend_config(), 0, key);
    command_start(&command, "SET");
    command_add_text(&command, name);
    command_add_text(&command, "");
    command_add_text(&command, "XX");
    redis_send(backend_redis(), name, &command, TIMEOUT_LONG, on_checked, job);
}
