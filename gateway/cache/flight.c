#include "gateway/cache/flight.h"

#include <pthread.h>
#include <string.h>
#include <sys/queue.h>

#include "gateway/base/crypto.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"

enum { CHAIN_COUNT = 4096, LOCK_COUNT = 16 };

struct passenger {
    STAILQ_ENTRY(passenger) next;
    struct flight *flight;
    struct loop *loop;
    outcome_fn *done;
    void *arg;
};

struct flight {
    LIST_ENTRY(flight) chain_entry;
    STAILQ_HEAD(, passenger) passengers; /* under the chain's lock, while `listed` */
    _Atomic size_t holders;
    size_t chain;
    bool listed;
    bool slow;
    uint64_t variant;
    ticket_t ticket;
    struct outcome outcome;
    char key[];
};

static LIST_HEAD(, flight) chains[CHAIN_COUNT];
static pthread_mutex_t locks[LOCK_COUNT] = {[0 ... LOCK_COUNT - 1] = PTHREAD_MUTEX_INITIALIZER};

static struct flight *flight_new(const struct flight_plan *plan, size_t chain)
{
    size_t key_size = strlen(plan->key) + 1;
    struct flight *flight = mem_calloc(1, sizeof(*flight) + key_size);

    STAILQ_INIT(&flight->passengers);
    atomic_init(&flight->holders, 1);
    flight->chain = chain;
    flight->listed = !plan->alone;
    flight->slow = plan->slow;
    flight->variant = plan->variant;
    flight->ticket = memory_ticket();
    memcpy(flight->key, plan->key, key_size);
    if (flight->listed)
        LIST_INSERT_HEAD(&chains[chain], flight, chain_entry);
    return flight;
}

static struct flight *find(const struct flight_plan *plan, size_t chain)
{
    struct flight *flight;

    LIST_FOREACH (flight, &chains[chain], chain_entry) {
        if (flight->variant == plan->variant && (plan->slow || !flight->slow) &&
            strcmp(flight->key, plan->key) == 0 &&
            memory_unchanged(plan->fragile ? NULL : plan->key, flight->ticket))
            break;
    }
    return flight;
}

struct flight *flight_join(const struct flight_plan *plan, outcome_fn *done, void *arg)
{
    size_t chain = quick_hash(plan->key, strlen(plan->key), 0) % CHAIN_COUNT;

    pthread_mutex_lock(&locks[chain % LOCK_COUNT]);

    struct flight *found = plan->alone ? NULL : find(plan, chain);
    struct flight *flight = found ? found : flight_new(plan, chain);

    if (done != NULL) {
        struct passenger *passenger = mem_alloc(sizeof(*passenger));

        *passenger = (struct passenger){{NULL}, flight, loop_here(), done, arg};
        STAILQ_INSERT_TAIL(&flight->passengers, passenger, next);
        flight->holders++;
        loop_hold();
    }

    pthread_mutex_unlock(&locks[chain % LOCK_COUNT]);
    return found ? NULL : flight;
}

const char *flight_key(const struct flight *flight)
{
    return flight->key;
}

ticket_t flight_ticket(const struct flight *flight)
{
    return flight->ticket;
}

static void flight_release(struct flight *flight)
{
    if (--flight->holders == 0) {
        item_release(flight->outcome.item);
        mem_free(flight);
    }
}

static void disembark(void *arg)
{
    struct passenger *passenger = arg;

    passenger->done(passenger->arg, &passenger->flight->outcome);
    flight_release(passenger->flight);
    mem_free(passenger);
    loop_release();
}

static void flight_end(struct flight *flight)
{
    if (flight->listed) {
        pthread_mutex_lock(&locks[flight->chain % LOCK_COUNT]);
        LIST_REMOVE(flight, chain_entry);
        pthread_mutex_unlock(&locks[flight->chain % LOCK_COUNT]);
    }

    for (struct passenger *each = STAILQ_FIRST(&flight->passengers), *next; each; each = next) {
        next = STAILQ_NEXT(each, next);
        loop_post(each->loop, disembark, each);
    }
    flight_release(flight);
}

void flight_land(struct flight *flight, void *item, enum source source)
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
