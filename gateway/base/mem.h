/*
 * Allocation. Running out of memory aborts, so callers never check; input limits keep that from
 * being something a client can cause. Every block is wiped when freed: secrets and personal data
 * pass through too many buffers to tell apart the ones that held them.
 *
 * These functions call malloc(), which the build replaces with mimalloc's (docs/performance.md).
 */
#ifndef IDMUX_BASE_MEM_H
#define IDMUX_BASE_MEM_H

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* A zeroed object of the given type. */
#define NEW(type) ((type *)mem_calloc(1, sizeof(type)))

void *mem_alloc(size_t size) __attribute__((returns_nonnull));
void *mem_calloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *mem_realloc(void *block, size_t size) __attribute__((returns_nonnull));
void mem_free(void *block);

/* mem_strdup(NULL) is NULL. */
char *mem_strdup(const char *text);
char *mem_strndup(const char *text, size_t len) __attribute__((returns_nonnull));

/* About what a block costs the process, with a word added for the allocator's bookkeeping. */
size_t mem_footprint(const void *block);

/* Blocks that are freed together. A zeroed pool is empty. */
struct pool {
    struct pool_block *blocks;
};

void *pool_calloc(struct pool *pool, size_t count, size_t size) __attribute__((returns_nonnull));
char *pool_strdup(struct pool *pool, const char *text) __attribute__((returns_nonnull));
void pool_free(struct pool *pool);

#endif
