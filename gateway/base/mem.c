#include "gateway/base/mem.h"

#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct pool_block {
    struct pool_block *next;
    max_align_t data[];
};

/*
 * A request that misses the cache allocates and frees some hundreds of small blocks, most of them
 * in libcurl and jansson, and glibc's own thread cache holds only seven of each size. So a worker
 * keeps freed blocks at hand. Shelf N holds those of at least N * SHELF_STEP + SHELF_BASE bytes,
 * which are the sizes that glibc hands out.
 */
enum { SHELF_STEP = 16, SHELF_BASE = 24, SHELF_COUNT = 96, SHELVED_MAX = 512 << 10 };

static _Thread_local struct {
    size_t room; /* in bytes; 0 on a thread that keeps none */
    void *shelves[SHELF_COUNT];
} local;

static void *checked(void *block)
{
    if (block == NULL) {
        fputs("idmux: out of memory\n", stderr);
        abort();
    }
    return block;
}

void *mem_alloc(size_t size)
{
    size_t shelf = size <= SHELF_BASE ? 0 : (size - SHELF_BASE - 1) / SHELF_STEP + 1;
    void **block = shelf < SHELF_COUNT ? local.shelves[shelf] : NULL;

    if (block == NULL)
        return checked(malloc(size ? size : 1));

    local.shelves[shelf] = *block;
    local.room += shelf * SHELF_STEP + SHELF_BASE;
    return block;
}

void *mem_calloc(size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total))
        return checked(NULL);

    /* glibc's calloc() bypasses the thread cache and takes the arena's lock. */
    void *block = mem_alloc(total);
    explicit_bzero(block, total);
    return block;
}

void *mem_realloc(void *block, size_t size)
{
    if (block == NULL)
        return mem_alloc(size);

    size_t old_size = malloc_usable_size(block);
    if (size <= old_size)
        return block;

    /* realloc() would leave the old copy unwiped. */
    void *grown = memcpy(mem_alloc(size), block, old_size);
    mem_free(block);
    return grown;
}

void mem_free(void *block)
{
    if (block == NULL)
        return;

    size_t size = malloc_usable_size(block), shelf = (size - SHELF_BASE) / SHELF_STEP;

    explicit_bzero(block, size);
    if (shelf >= SHELF_COUNT || size > local.room) {
        free(block);
        return;
    }
    *(void **)block = local.shelves[shelf];
    local.shelves[shelf] = block;
    local.room -= shelf * SHELF_STEP + SHELF_BASE;
}

void mem_thread_start(void)
{
    /* The sanitizers have to see every free. */
#ifndef IDMUX_SANITIZED
    local.room = SHELVED_MAX;
#endif
}

void mem_thread_stop(void)
{
    for (size_t shelf = 0; shelf < SHELF_COUNT; shelf++) {
        while (local.shelves[shelf] != NULL) {
            void **block = local.shelves[shelf];

            local.shelves[shelf] = *block;
            free(block);
        }
    }
    local.room = 0;
}

char *mem_strdup(const char *text)
{
    return text ? mem_strndup(text, strlen(text)) : NULL;
}

char *mem_strndup(const char *text, size_t len)
{
    char *copy = memcpy(mem_alloc(len + 1), text, len);

    copy[len] = '\0';
    return copy;
}

size_t mem_footprint(const void *block)
{
    return malloc_usable_size((void *)block) + sizeof(size_t);
}

void *pool_calloc(struct pool *pool, size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total) || total > SIZE_MAX / 2)
        return checked(NULL);

    struct pool_block *block = mem_calloc(1, sizeof(*block) + total);
    block->next = pool->blocks;
    pool->blocks = block;
    return block->data;
}

char *pool_strdup(struct pool *pool, const char *text)
{
    size_t size = strlen(text) + 1;

    return memcpy(pool_calloc(pool, 1, size), text, size);
}

void pool_free(struct pool *pool)
{
    while (pool->blocks != NULL) {
        struct pool_block *block = pool->blocks;

        pool->blocks = block->next;
        mem_free(block);
    }
}
