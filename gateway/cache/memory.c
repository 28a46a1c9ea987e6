#include "gateway/cache/memory.h"

#include <pthread.h>
#include <string.h>

#include "gateway/base/crypto.h"

enum { STRIPE_COUNT = 1 << 14 };

/*
 * Remembering every dropped key would take unbounded memory, so keys are hashed into stripes. A
 * stripe remembers which key it dropped last, so that such a drop does not keep the stripe's other
 * keys out of the cache. An earlier drop counts against all of them.
 */
struct stripe {
    _Atomic generation_t latest; /* the generation of its latest drop */
    uint64_t latest_hash;        /* this and the next are under `stripes_lock` */
    generation_t earlier;        /* the generation of its latest drop of any other key */
};

static struct table *table;

static _Atomic generation_t drops;
static _Atomic generation_t all_dropped;
static struct stripe stripes[STRIPE_COUNT];
static pthread_mutex_t stripes_lock = PTHREAD_MUTEX_INITIALIZER;

struct put_request {
    const char *key;
    generation_t generation;
    bool superseding;
};

void memory_start(void)
{
    table = table_new(0, EVICT_WHEN_FULL);
}

void memory_stop(void)
{
    table_free(table);
    table = NULL;
}

struct table *memory_table(void)
{
    return table;
}

static uint64_t hash_of(const char *key)
{
    return quick_hash(key, strlen(key), 0);
}

/* A NULL key stands for every key. */
static void record_drop(const char *key)
{
    pthread_mutex_lock(&stripes_lock);
    if (key == NULL) {
        all_dropped = ++drops;
    } else {
        uint64_t hash = hash_of(key);
        struct stripe *stripe = &stripes[hash % STRIPE_COUNT];

        if (stripe->latest_hash != hash)
            stripe->earlier = stripe->latest;
        stripe->latest_hash = hash;
        stripe->latest = ++drops;
    }
    pthread_mutex_unlock(&stripes_lock);
}

generation_t memory_generation(void)
{
    return drops;
}

bool memory_unchanged(const char *key, generation_t generation)
{
    if (drops == generation)
        return true;
    if (key == NULL || all_dropped > generation)
        return false;

    uint64_t hash = hash_of(key);
    const struct stripe *stripe = &stripes[hash % STRIPE_COUNT];
    if (stripe->latest <= generation)
        return true;

    pthread_mutex_lock(&stripes_lock);
    bool unchanged = stripe->latest_hash != hash && stripe->earlier <= generation;
    pthread_mutex_unlock(&stripes_lock);
    return unchanged;
}

void *memory_get(const char *key)
{
    return table_get(table, key);
}

/*
 * This runs under the key's lock in the table. A drop advances the generation before it takes that
 * lock, so a racing put is either refused here or removed by the drop.
 */
static bool admit(const struct item *present, void *arg)
{
    const struct put_request *request = arg;
    bool valid = memory_unchanged(request->key, request->generation);

    if (request->superseding)
        record_drop(request->key);
    return valid;
}

void memory_put(const char *key, void *item, generation_t generation)
{
    table_put(table, key, item, admit, &(struct put_request){key, generation, false});
}

void memory_supersede(const char *key, void *item, generation_t generation)
{
    if (!table_put(table, key, item, admit, &(struct put_request){key, generation, true}))
        table_remove(table, key, NULL);
}

void memory_drop(const char *key)
{
    record_drop(key);
    table_remove(table, key, NULL);
}

void memory_drop_all(void)
{
    record_drop(NULL);
    table_clear(table);
}
