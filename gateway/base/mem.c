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
    return checked(malloc(size ? size : 1));
}

void *mem_calloc(size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total))
        return checked(NULL);

    return checked(calloc(1, total ? total : 1));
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

    explicit_bzero(block, malloc_usable_size(block));
    free(block);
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
