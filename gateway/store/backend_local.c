/*
 * The store without Redis: one table in the process, which all threads share.
 *
 * The table refuses new records when it is full, because evicting one would log a user out. There
 * are no other replicas to tell and no outages to wait out, so the flags and `if_version` are
 * ignored. Each operation takes effect at once, and only its callback waits for the loop.
 */
#include "gateway/store/backend.h"

#include "gateway/base/loop.h"
#include "gateway/cache/memory.h"

static struct table *table;

/* A result that waits for the next turn of the loop. */
struct completion {
    struct record *record;
    enum store_status status;
    char *removed_key;
    union {
        lookup_fn *found;
        stored_fn *stored;
        writable_fn *checked;
    } done;
    void *arg;
};

static void defer(void (*deliver)(void *), struct completion completion)
{
    struct completion *copy = NEW(struct completion);

    *copy = completion;
    loop_defer(deliver, copy);
}

static void local_start(void)
{
    table = table_new(0, REFUSE_WHEN_FULL);
}

static void local_configure(const struct config *config)
{
    table_set_limit(table, (size_t)config->cache.local_store);
}

static void local_stop(void)
{
    table_free(table);
}

static void local_upkeep(void)
{
    table_sweep(table);
}

static void deliver_lookup(void *arg)
{
    struct completion *completion = arg;

    completion->done.found(completion->arg, &(struct lookup){.record = completion->record});
    item_release(completion->record);
    mem_free(completion);
}

static void local_get(const char *key, unsigned flags, lookup_fn *done, void *arg)
{
    defer(deliver_lookup,
          (struct completion){.record = table_get(table, key), .done.found = done, .arg = arg});
}

static void deliver_status(void *arg)
{
    struct completion *completion = arg;

    if (completion->removed_key != NULL)
        memory_drop(completion->removed_key);
    completion->done.stored(completion->arg, completion->status);
    mem_free(completion->removed_key);
    mem_free(completion);
}

static void local_put(const struct store_write *write, stored_fn *done, void *arg)
{
    struct record *record = record_new(write->data->data, write->data->len, write->expires_at);
    enum store_status status =
        table_put(table, write->key, record, NULL, NULL) ? STORE_DONE : STORE_FAILED;
    bool drops = write->flags & STORE_DROP_FROM_MEMORY;

    defer(deliver_status, (struct completion){.status = status,
                                              .removed_key = drops ? mem_strdup(write->key) : NULL,
                                              .done.stored = done,
                                              .arg = arg});
    item_release(record);
}

static void local_remove(const char *key, unsigned flags, stored_fn *done, void *arg)
{
    table_remove(table, key, NULL);
    defer(deliver_status, (struct completion){.status = STORE_DONE,
                                              .removed_key = mem_strdup(key),
                                              .done.stored = done,
                                              .arg = arg});
}

static void deliver_room_check(void *arg)
{
    struct completion *completion = arg;
    struct table_usage usage = table_usage(table);

    /* The shards fill unevenly, so one may be full well before the table as a whole is. */
    bool has_room = usage.bytes < usage.limit / 4 * 3;

    completion->done.checked(completion->arg, has_room ? NULL : "cache.local_store is full");
    mem_free(completion);
}

static void local_check_writable(const char *key, writable_fn *done, void *arg)
{
    defer(deliver_room_check, (struct completion){.done.checked = done, .arg = arg});
}

const struct store_backend local_backend = {
    .start = local_start,
    .configure = local_configure,
    .stop = local_stop,
    .upkeep = local_upkeep,
    .get = local_get,
    .put = local_put,
    .remove = local_remove,
    .check_writable = local_check_writable,
};
