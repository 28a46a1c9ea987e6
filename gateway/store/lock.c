#include "gateway/store/lock.h"

#include <pthread.h>
#include <sys/queue.h>

#include "gateway/base/clock.h"
#include "gateway/store/context.h"
#include "gateway/store/scripts.h"

enum { LEASE_MS = 2500, RENEW_PERIOD_MS = 500, POLL_MIN_MS = 5, POLL_MAX_MS = 40 };

/*
 * A key has one name in Redis for each encryption key (redis_records.h). The lock is taken under
 * all of them, so that two replicas contend for it as long as they share one encryption key.
 */
struct lock {
    LIST_ENTRY(lock) local_entry;
    char *key;
    char names[KEYRING_MAX][REDIS_NAME_SIZE];
    size_t name_count; /* 0 without Redis */
    size_t taken;
    uint8_t owner[16];
    int64_t deadline;
    struct event *renewer;
    locked_fn *done;
    void *arg;
};

static pthread_mutex_t local_mutex = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, lock) local_locks;

static bool take_locally(struct lock *lock)
{
    struct lock *held;

    pthread_mutex_lock(&local_mutex);
    LIST_FOREACH (held, &local_locks, local_entry) {
        if (strcmp(held->key, lock->key) == 0)
            break;
    }
    if (held == NULL)
        LIST_INSERT_HEAD(&local_locks, lock, local_entry);
    pthread_mutex_unlock(&local_mutex);
    return held == NULL;
}

/* Runs a script on each name that was taken. It has no effect where the owner has changed. */
static void run_on_taken_names(const struct lock *lock, const char *script, int64_t argument)
{
    struct command command;

    for (size_t i = 0; i < lock->taken; i++) {
        script_start(&command, script, lock->names[i]);
        command_add(&command, lock->owner, sizeof(lock->owner));
        if (argument != 0)
            command_add_int(&command, argument);
        redis_send(store_redis(), lock->names[i], &command, TIMEOUT_LONG, NULL, NULL);
    }
}

static void on_renew(evutil_socket_t fd, short what, void *lock)
{
    run_on_taken_names(lock, script_compare_and_pexpire, LEASE_MS);
}

static void lock_free(struct lock *lock)
{
    mem_free(lock->key);
    mem_free(lock);
}

static void give_up(struct lock *lock, bool store_failed)
{
    struct fault fault;

    if (store_failed)
        fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    else
        fault_set(&fault, FAULT_PROVIDER_TIMEOUT,
                  "Another call to the provider for this user or credential is taking too long.");
    lock->done(lock->arg, NULL, &fault);
    lock_free(lock);
}

static void take_next_name(void *arg);

static void wait_and_retry(struct lock *lock)
{
    if (clock_steady() < lock->deadline)
        loop_after(random_between(POLL_MIN_MS, POLL_MAX_MS), take_next_name, lock);
    else
        give_up(lock, false);
}

static void on_set_reply(void *arg, const redisReply *reply, const char *error)
{
    struct lock *lock = arg;

    /*
     * The name counts as taken even after a failure, so that it is released below. A SET that was
     * sent twice, or that timed out, may have succeeded.
     */
    lock->taken++;
    if (reply != NULL && reply->type == REDIS_REPLY_STATUS) {
        take_next_name(lock);
        return;
    }

    run_on_taken_names(lock, script_compare_and_del, 0);
    lock->taken = 0;
    random_bytes(lock->owner, sizeof(lock->owner));
    if (reply == NULL)
        give_up(lock, true);
    else
        wait_and_retry(lock);
}

static void take_next_name(void *arg)
{
    struct lock *lock = arg;
    struct command command;

    if (lock->name_count == 0 && !take_locally(lock)) {
        wait_and_retry(lock);
        return;
    }
    if (lock->taken == lock->name_count) {
        lock->renewer = loop_ticker(RENEW_PERIOD_MS, on_renew, lock);
        lock->done(lock->arg, lock, NULL);
        return;
    }

    command_start(&command, "SET");
    command_add_text(&command, lock->names[lock->taken]);
    command_add(&command, lock->owner, sizeof(lock->owner));
    command_add_text(&command, "NX");
    command_add_text(&command, "PX");
    command_add_int(&command, LEASE_MS);
    redis_send(store_redis(), lock->names[lock->taken], &command, TIMEOUT_LONG, on_set_reply, lock);
}

void lock_acquire(const char *key, int64_t max_hold_ms, locked_fn *done, void *arg)
{
    const struct config *config = store_config();
    struct lock *lock = NEW(struct lock);
    struct buf lock_key = {0};

    buf_printf(&lock_key, "l%s", key);
    lock->key = buf_take(&lock_key);
    lock->deadline = clock_steady() + max_hold_ms + LEASE_MS + RENEW_PERIOD_MS;
    lock->done = done;
    lock->arg = arg;
    random_bytes(lock->owner, sizeof(lock->owner));

    lock->name_count = config->redis ? config->keyring.count : 0;
    for (size_t i = 0; i < lock->name_count; i++)
        store_redis_name(lock->names[i], config, i, lock->key);
    loop_defer(take_next_name, lock);
}

void lock_release(struct lock *lock)
{
    if (lock == NULL)
        return;

    if (lock->name_count == 0) {
        pthread_mutex_lock(&local_mutex);
        LIST_REMOVE(lock, local_entry);
        pthread_mutex_unlock(&local_mutex);
    }
    event_free(lock->renewer);
    run_on_taken_names(lock, script_compare_and_del, 0);
    lock_free(lock);
}
