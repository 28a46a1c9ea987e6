/*
 * The memory tier, which all workers share.
 *
 * A key may be dropped while its value is being fetched, and the result is then out of date on
 * arrival. The generation, which counts all drops so far, detects this. A fetch notes it before it
 * starts, and memory_put() accepts the result only if the key has not been dropped since.
 */
#ifndef IDMUX_CACHE_MEMORY_H
#define IDMUX_CACHE_MEMORY_H

#include "gateway/cache/table.h"

typedef uint64_t generation_t;

void memory_start(void);
void memory_stop(void);

/* The table itself, for setting its limit, reading its usage and sweeping it. */
struct table *memory_table(void);

generation_t memory_generation(void);

/*
 * Whether `key` has not been dropped since `generation`. With a NULL key, whether no key has. It
 * may return false for a key that was not dropped, but never true for one that was.
 */
bool memory_unchanged(const char *key, generation_t generation);

/* A held item, or NULL. */
void *memory_get(const char *key);

/* Does nothing if the key has been dropped since `generation`. */
void memory_put(const char *key, void *item, generation_t generation);

/*
 * Stores a value that replaces what the fetches under way will return, so it counts as a drop for
 * them. If the key has itself been dropped since `generation`, it is removed instead.
 */
void memory_supersede(const char *key, void *item, generation_t generation);

void memory_drop(const char *key);
void memory_drop_all(void);

#endif
