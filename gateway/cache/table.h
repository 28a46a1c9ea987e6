/* A hash table of reference-counted items, shared by all threads and bounded in bytes. */
#ifndef IDMUX_CACHE_TABLE_H
#define IDMUX_CACHE_TABLE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * The first member of every cached object. An object is one allocation, and is not changed once it
 * is shared. To "hold" it is to own a reference, which item_release() gives up.
 */
struct item {
    _Atomic uint32_t refs;
    int64_t expires_at; /* wall clock */
};

/* A zeroed item of `size` bytes, held once. */
void *item_new(size_t size, int64_t expires_at) __attribute__((returns_nonnull));

/* Both take NULL. */
void *item_hold(void *item);
void item_release(void *item);

struct table;

enum when_full { EVICT_WHEN_FULL, REFUSE_WHEN_FULL };

struct table *table_new(size_t limit, enum when_full when_full);
void table_free(struct table *table);
void table_set_limit(struct table *table, size_t limit);

/* A held item that has not expired, or NULL. */
void *table_get(struct table *table, const char *key);

/* Decides on a put. It runs under the key's lock, and gets the current item or NULL. */
typedef bool admit_fn(const struct item *present, void *arg);

/* Holds `item` unless `admit`, which may be NULL, refuses it or there is no room. */
bool table_put(struct table *table, const char *key, void *item, admit_fn *admit, void *arg);

/* With `only` set, does nothing unless that is the item under the key. */
void table_remove(struct table *table, const char *key, const void *only);

void table_clear(struct table *table);

/* Frees the expired items in a part of the table; 64 calls cover all of it. */
void table_sweep(struct table *table);

/* `visit` runs under a lock, so it must not use the table. It returns false to stop early. */
void table_each(struct table *table, bool (*visit)(const char *key, void *item, void *arg),
                void *arg);

struct table_usage {
    size_t bytes;
    size_t limit;
    size_t entries;
};

struct table_usage table_usage(struct table *table);

#endif
