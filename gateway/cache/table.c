/*
 * A chained hash table in 16 shards. Each shard has its own mutex and a sixteenth of the byte
 * limit, so workers seldom wait for each other. The top bits of a key's hash choose the shard, and
 * the bottom bits the bucket.
 *
 * Eviction uses the second-chance (CLOCK) algorithm. Entries are queued in the order of insertion,
 * and a hit only sets a flag, which is cheaper than reordering an LRU list. An expired entry is
 * removed when a look-up finds it, or by table_sweep().
 *
 * Items are immutable and reference-counted, so a reader keeps using its item after the lock is
 * released, even if the entry is evicted.
 */
#include "gateway/cache/table.h"

#include <pthread.h>
#include <string.h>
#include <sys/queue.h>

#include "gateway/base/clock.h"
#include "gateway/base/crypto.h"
#include "gateway/base/mem.h"

enum { SHARD_BITS = 4, SHARD_COUNT = 1 << SHARD_BITS, FIRST_BUCKETS = 16, SWEEP_PARTS = 64 };

struct entry {
    struct entry *next;
    TAILQ_ENTRY(entry) order;
    struct item *item;
    uint32_t hash;
    bool used; /* hit since eviction last considered it */
    char key[];
};

TAILQ_HEAD(entry_queue, entry);

struct shard {
    pthread_mutex_t lock; /* protects the other members */
    struct entry **buckets;
    size_t bucket_count;
    struct entry_queue order; /* oldest first */
    size_t count;
    size_t bytes; /* of the buckets, the entries and their items */
    size_t limit;
    size_t sweep_at;
    char padding[64]; /* keeps the next shard off this one's cache lines */
};

struct table {
    uint64_t seed;
    enum when_full when_full;
    struct shard shards[SHARD_COUNT];
};

void *item_new(size_t size, int64_t expires_at)
{
    struct item *item = mem_calloc(1, size);

    atomic_init(&item->refs, 1);
    item->expires_at = expires_at;
    return item;
}

void *item_hold(void *item)
{
    if (item != NULL)
        atomic_fetch_add_explicit(&((struct item *)item)->refs, 1, memory_order_relaxed);
    return item;
}

void item_release(void *item)
{
    if (item != NULL && atomic_fetch_sub(&((struct item *)item)->refs, 1) == 1)
        mem_free(item);
}

static size_t cost_of(const struct entry *entry)
{
    return mem_footprint(entry) + mem_footprint(entry->item);
}

static void entry_free(struct entry *entry)
{
    item_release(entry->item);
    mem_free(entry);
}

static struct entry **bucket_of(const struct shard *shard, uint32_t hash)
{
    return &shard->buckets[hash & (shard->bucket_count - 1)];
}

static void rehash(struct shard *shard, size_t count)
{
    struct entry *entry;

    mem_free(shard->buckets);
    shard->bytes += (count - shard->bucket_count) * sizeof(struct entry *);
    shard->buckets = mem_calloc(count, sizeof(struct entry *));
    shard->bucket_count = count;

    TAILQ_FOREACH (entry, &shard->order, order) {
        entry->next = *bucket_of(shard, entry->hash);
        *bucket_of(shard, entry->hash) = entry;
    }
}

static void discard(struct shard *shard, struct entry *entry)
{
    struct entry **place = bucket_of(shard, entry->hash);

    while (*place != entry)
        place = &(*place)->next;
    *place = entry->next;

    TAILQ_REMOVE(&shard->order, entry, order);
    shard->count--;
    shard->bytes -= cost_of(entry);
    entry_free(entry);
}

/* Second chance: an entry that was used since its last turn goes to the back instead. */
static void evict(struct shard *shard, size_t room)
{
    struct entry *entry;

    while (shard->bytes + room > shard->limit && (entry = TAILQ_FIRST(&shard->order)) != NULL) {
        if (entry->used) {
            entry->used = false;
            TAILQ_REMOVE(&shard->order, entry, order);
            TAILQ_INSERT_TAIL(&shard->order, entry, order);
        } else {
            discard(shard, entry);
        }
    }
}

/* Locks the key's shard and returns the key's entry, unless it is missing or has expired. */
static struct entry *lock_and_find(struct table *table, const char *key, struct shard **shard,
                                   uint32_t *hash)
{
    uint64_t full_hash = quick_hash(key, strlen(key), table->seed);
    int64_t now = clock_wall();

    *hash = (uint32_t)full_hash;
    *shard = &table->shards[full_hash >> (64 - SHARD_BITS)];
    pthread_mutex_lock(&(*shard)->lock);

    struct entry *entry = *bucket_of(*shard, *hash);
    while (entry != NULL && (entry->hash != *hash || strcmp(entry->key, key) != 0))
        entry = entry->next;

    if (entry == NULL || entry->item->expires_at > now)
        return entry;
    discard(*shard, entry);
    return NULL;
}

struct table *table_new(size_t limit, enum when_full when_full)
{
    struct table *table = NEW(struct table);

    random_bytes(&table->seed, sizeof(table->seed));
    table->when_full = when_full;
    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_init(&shard->lock, NULL);
        TAILQ_INIT(&shard->order);
        rehash(shard, FIRST_BUCKETS);
    }
    table_set_limit(table, limit);
    return table;
}

void table_free(struct table *table)
{
    table_clear(table);
    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_destroy(&shard->lock);
        mem_free(shard->buckets);
    }
    mem_free(table);
}

void table_set_limit(struct table *table, size_t limit)
{
    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_lock(&shard->lock);
        shard->limit = limit / SHARD_COUNT;
        if (table->when_full == EVICT_WHEN_FULL)
            evict(shard, 0);
        pthread_mutex_unlock(&shard->lock);
    }
}

void *table_get(struct table *table, const char *key)
{
    struct shard *shard;
    uint32_t hash;
    struct entry *entry = lock_and_find(table, key, &shard, &hash);
    struct item *item = NULL;

    if (entry != NULL) {
        entry->used = true;
        item = item_hold(entry->item);
    }
    pthread_mutex_unlock(&shard->lock);
    return item;
}

/* Replaces `present`, if any. A table that evicts loses it even if `entry` then does not fit. */
static bool insert(const struct table *table, struct shard *shard, struct entry *entry,
                   struct entry *present)
{
    size_t cost = cost_of(entry);

    if (table->when_full == REFUSE_WHEN_FULL && present == NULL &&
        shard->bytes + cost > shard->limit)
        return false;
    if (present != NULL) {
        entry->used = present->used;
        discard(shard, present);
    }
    if (shard->count >= shard->bucket_count)
        rehash(shard, shard->bucket_count * 2);

    if (table->when_full == EVICT_WHEN_FULL) {
        if (cost + shard->bucket_count * sizeof(struct entry *) > shard->limit)
            return false;
        evict(shard, cost);
    }

    entry->next = *bucket_of(shard, entry->hash);
    *bucket_of(shard, entry->hash) = entry;
    TAILQ_INSERT_TAIL(&shard->order, entry, order);
    shard->count++;
    shard->bytes += cost;
    return true;
}

bool table_put(struct table *table, const char *key, void *item, admit_fn *admit, void *arg)
{
    size_t key_size = strlen(key) + 1;
    struct entry *entry = mem_alloc(sizeof(*entry) + key_size);
    struct shard *shard;

    entry->item = item_hold(item);
    entry->used = false;
    memcpy(entry->key, key, key_size);

    struct entry *present = lock_and_find(table, key, &shard, &entry->hash);
    bool kept = (admit == NULL || admit(present ? present->item : NULL, arg)) &&
                insert(table, shard, entry, present);
    pthread_mutex_unlock(&shard->lock);

    if (!kept)
        entry_free(entry);
    return kept;
}

void table_remove(struct table *table, const char *key, const void *only)
{
    struct shard *shard;
    uint32_t hash;
    struct entry *entry = lock_and_find(table, key, &shard, &hash);

    if (entry != NULL && (only == NULL || only == entry->item))
        discard(shard, entry);
    pthread_mutex_unlock(&shard->lock);
}

void table_clear(struct table *table)
{
    struct entry_queue gone = TAILQ_HEAD_INITIALIZER(gone);

    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_lock(&shard->lock);
        TAILQ_CONCAT(&gone, &shard->order, order);
        shard->count = shard->bytes = shard->bucket_count = 0;
        rehash(shard, FIRST_BUCKETS);
        pthread_mutex_unlock(&shard->lock);
    }

    for (struct entry *entry = TAILQ_FIRST(&gone), *next; entry != NULL; entry = next) {
        next = TAILQ_NEXT(entry, order);
        entry_free(entry);
    }
}

void table_sweep(struct table *table)
{
    int64_t now = clock_wall();

    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_lock(&shard->lock);
        for (size_t left = MAX(shard->bucket_count / SWEEP_PARTS, FIRST_BUCKETS); left > 0;
             left--) {
            struct entry *entry = *bucket_of(shard, (uint32_t)shard->sweep_at++), *next;

            for (; entry != NULL; entry = next) {
                next = entry->next;
                if (entry->item->expires_at <= now)
                    discard(shard, entry);
            }
        }
        pthread_mutex_unlock(&shard->lock);
    }
}

void table_each(struct table *table, bool (*visit)(const char *key, void *item, void *arg),
                void *arg)
{
    bool keep_going = true;

    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_lock(&shard->lock);
        for (struct entry *entry = TAILQ_FIRST(&shard->order); entry != NULL && keep_going;
             entry = TAILQ_NEXT(entry, order))
            keep_going = visit(entry->key, entry->item, arg);
        pthread_mutex_unlock(&shard->lock);
    }
}

struct table_usage table_usage(struct table *table)
{
    struct table_usage usage = {0};

    for (struct shard *shard = table->shards; shard < table->shards + SHARD_COUNT; shard++) {
        pthread_mutex_lock(&shard->lock);
        usage.bytes += shard->bytes;
        usage.limit += shard->limit;
        usage.entries += shard->count;
        pthread_mutex_unlock(&shard->lock);
    }
    return usage;
}
