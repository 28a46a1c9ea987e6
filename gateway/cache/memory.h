/*
 * The memory tier, one for all workers.
 *
 * What was fetched may be out of date by the time it arrives. So a fetch takes a ticket before it
 * starts, and its result is let in only if the key has not been dropped since.
 */
#ifndef IDMUX_CACHE_MEMORY_H
#define IDMUX_CACHE_MEMORY_H

#include "gateway/cache/table.h"

typedef uint64_t generation_t;

void memory_start(void);
void memory_stop(void);

/* For its limit, its usage and sweeping. */
struct table *memory_table(void);

generation_t memory_generation(void);

/* Whether `key`, or with NULL every key, is untouched since `ticket`. May err towards false. */
bool memory_unchanged(const char *key, generation_t generation);

/* A held item, or NULL. */
void *memory_get(const char *key);

void memory_put(const char *key, void *item, generation_t generation);

/* For news: puts the item, or else drops the key, and voids the tickets of fetches under way. */
void memory_supersede(const char *key, void *item, generation_t generation);

void memory_drop(const char *key);
void memory_drop_all(void);

#endif
