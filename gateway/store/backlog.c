#include "gateway/store/backlog.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/mem.h"
#include "gateway/store/invalidation.h"
#include "gateway/store/redis_records.h"

enum {
    BACKLOG_BYTES = 32 << 20,
    UNANNOUNCED_BYTES = 4 << 20,
    RETRIES_AT_ONCE = 256,
    FIRST_RETRY_AFTER_MS = 250, /* until then, the writer's own attempt is under way */
};

static struct table *table;
static struct table *unannounced; /* keys that need only an invalidation message */
static size_t retrying;           /* how many retries of this round are under way */

struct retry {
    struct retry *next;
    struct record *record;
    char *key;
};

void backlog_start(void)
{
    table = table_new(BACKLOG_BYTES, REFUSE_WHEN_FULL);
    unannounced = table_new(UNANNOUNCED_BYTES, REFUSE_WHEN_FULL);
}

void backlog_stop(void)
{
    if (backlog_count() > 0)
        log_event(LOG_ERROR, "stopping with %zu writes that Redis has not taken", backlog_count());
    table_free(table);
    table_free(unannounced);
}

static void finish(void *arg, enum store_status status)
{
    struct retry *retry = arg;

    if (status == STORE_DONE) {
        table_remove(table, retry->key, retry->record);
        table_remove(unannounced, retry->key, retry->record);
    }
    retrying--;
    item_release(retry->record);
    mem_free(retry->key);
    mem_free(retry);
}

static void announce(void *arg, enum store_status status)
{
    struct retry *retry = arg;

    if (status == STORE_DONE)
        invalidation_publish(retry->key, TIMEOUT_LONG, finish, retry);
    else
        finish(retry, status);
}

static void on_current_record(void *arg, const struct lookup *lookup)
{
    struct retry *retry = arg;
    struct record *record = retry->record;

    if (lookup->failed) {
        finish(retry, STORE_FAILED);
    } else if (lookup->record != NULL && lookup->record->written_at > record->written_at) {
        announce(retry, STORE_DONE);
    } else if (record->len > 0) {
        redis_record_put(retry->key, record, &lookup->version, TIMEOUT_LONG, announce, retry);
    } else {
        struct record *tombstone = record_new("", 0, clock_wall() + TOMBSTONE_MS);

        redis_record_put(retry->key, tombstone, &lookup->version, TIMEOUT_LONG, announce, retry);
        item_release(tombstone);
    }
}

static bool collect_due(const char *key, void *item, void *arg)
{
    struct retry **list = arg;
    const struct record *record = item;
    int64_t now = clock_wall();

    if (now - record->written_at >= FIRST_RETRY_AFTER_MS && record->item.expires_at > now) {
        struct retry *retry = NEW(struct retry);

        *retry = (struct retry){*list, item_hold(item), mem_strdup(key)};
        *list = retry;
        retrying++;
    }
    return retrying < RETRIES_AT_ONCE;
}

void backlog_retry(void)
{
    struct retry *list = NULL;

    if (retrying > 0)
        return;

    table_sweep(table);
    table_each(table, collect_due, &list);
    for (; list != NULL; list = list->next)
        redis_record_get(list->key, TIMEOUT_LONG, on_current_record, list);

    table_sweep(unannounced);
    table_each(unannounced, collect_due, &list);
    for (; list != NULL; list = list->next)
        announce(list, STORE_DONE);
}

void backlog_add(const char *key, struct record *record)
{
    if (!table_put(table, key, record, NULL, NULL))
        log_event(LOG_ERROR, "too many writes are waiting for Redis; one more cannot be kept");
}

void backlog_add_announcement(const char *key)
{
    struct record *record = record_new("", 0, clock_wall() + TOMBSTONE_MS);

    table_put(unannounced, key, record, NULL, NULL);
    item_release(record);
}

void backlog_remove(const char *key, const struct record *record)
{
    table_remove(table, key, record);
}

struct record *backlog_get(const char *key)
{
    return table_get(table, key);
}

size_t backlog_count(void)
{
    return table_usage(table).entries;
}
