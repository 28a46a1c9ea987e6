#include "gateway/cache/flight.h"

#include <pthread.h>
#include <string.h>
#include <sys/queue.h>

#include "gateway/base/crypto.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"

enum { CHAIN_COUNT = 4096, LOCK_COUNT = 16 };

struct flight_waiter {
    STAILQ_ENTRY(flight_waiter) next;
    struct flight *flight;
    struct loop *loop;
    outcome_fn *done;
    void *arg;
};

struct flight {
    LIST_ENTRY(flight) chain_entry;
    STAILQ_HEAD(, flight_waiter) waiters; /* under the chain's lock, while `listed` */
    _Atomic size_t refs;
    size_t chain;
    bool listed;
    bool slow;
    uint64_t variant;
    generation_t generation;
    struct outcome outcome;
    char key[];
};

static LIST_HEAD(, flight) chains[CHAIN_COUNT];
static pthread_mutex_t locks[LOCK_COUNT] = {[0 ... LOCK_COUNT - 1] = PTHREAD_MUTEX_INITIALIZER};

static struct flight *flight_new(const struct flight_options *options, size_t chain)
{
    size_t key_size = strlen(options->key) + 1;
    struct flight *flight = mem_calloc(1, sizeof(*flight) + key_size);

    STAILQ_INIT(&flight->waiters);
    atomic_init(&flight->refs, 1);
    flight->chain = chain;
    flight->listed = !options->unshared;
    flight->slow = options->slow;
    flight->variant = options->variant;
    flight->generation = memory_generation();
    memcpy(flight->key, options->key, key_size);
    if (flight->listed)
        LIST_INSERT_HEAD(&chains[chain], flight, chain_entry);
    return flight;
}

static struct flight *find(const struct flight_options *options, size_t chain)
{
    struct flight *flight;

    LIST_FOREACH (flight, &chains[chain], chain_entry) {
        if (flight->variant == options->variant && (options->slow || !flight->slow) &&
            strcmp(flight->key, options->key) == 0 &&
            memory_unchanged(options->closed_by_any_drop ? NULL : options->key,
                             flight->generation) &&
            (options->also_closed_by == NULL ||
             memory_unchanged(options->also_closed_by, flight->generation)))
            break;
    }
    return flight;
}

struct flight *flight_join(const struct flight_options *options, outcome_fn *done, void *arg)
{
    size_t chain = quick_hash(options->key, strlen(options->key), 0) % CHAIN_COUNT;

    pthread_mutex_lock(&locks[chain % LOCK_COUNT]);

    struct flight *found = options->unshared ? NULL : find(options, chain);
    struct flight *flight = found ? found : flight_new(options, chain);

    if (done != NULL) {
        struct flight_waiter *waiter = mem_alloc(sizeof(*waiter));

        *waiter = (struct flight_waiter){{NULL}, flight, loop_here(), done, arg};
        STAILQ_INSERT_TAIL(&flight->waiters, waiter, next);
        flight->refs++;
        loop_hold();
    }

    pthread_mutex_unlock(&locks[chain % LOCK_COUNT]);
    return found ? NULL : flight;
}

const char *flight_key(const struct flight *flight)
{
    return flight->key;
}

generation_t flight_generation(const struct flight *flight)
{
    return flight->generation;
}

static void flight_release(struct flight *flight)
{
    if (--flight->refs == 0) {
        item_release(flight->outcome.item);
        mem_free(flight);
    }
}

static void wake(void *arg)
{
    struct flight_waiter *waiter = arg;

    waiter->done(waiter->arg, &waiter->flight->outcome);
    flight_release(waiter->flight);
    mem_free(waiter);
    loop_release();
}

static void flight_end(struct flight *flight)
{
    if (flight->listed) {
        pthread_mutex_lock(&locks[flight->chain % LOCK_COUNT]);
        LIST_REMOVE(flight, chain_entry);
        pthread_mutex_unlock(&locks[flight->chain % LOCK_COUNT]);
    }

    for (struct flight_waiter *each = STAILQ_FIRST(&flight->waiters), *next; each; each = next) {
        next = STAILQ_NEXT(each, next);
        loop_post(each->loop, wake, each);
    }
    flight_release(flight);
}

void flight_complete(struct flight *flight, void *item, enum source source)
{
    flight->outcome.item = item_hold(item);
    flight->outcome.source = source;
    flight_end(flight);
}

void flight_fail(struct flight *flight, const struct fault *fault)
{
    flight->outcome.fault = *fault;
    flight->outcome.source = FROM_VENDOR;
    flight_end(flight);
}
