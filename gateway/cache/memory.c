#include "gateway/cache/memory.h"

#include <string.h>

#include "gateway/base/crypto.h"

enum { STRIPE_COUNT = 1 << 16 };

static struct table *table;

/* Counts drops. Keys share stripes, each of which holds the count at its latest drop. */
static _Atomic ticket_t drops;
static _Atomic ticket_t stripes[STRIPE_COUNT];
static _Atomic ticket_t all_dropped;

struct claim {
    const char *key;
    ticket_t ticket;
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

static _Atomic ticket_t *stripe_of(const char *key)
{
    return &stripes[quick_hash(key, strlen(key), 0) % STRIPE_COUNT];
}

static void void_tickets(_Atomic ticket_t *mark)
{
    ticket_t now = ++drops, seen = *mark;

    while (seen < now && !atomic_compare_exchange_weak(mark, &seen, now))
        continue;
}

ticket_t memory_ticket(void)
{
    return drops;
}

bool memory_unchanged(const char *key, ticket_t ticket)
{
    return drops == ticket || (key != NULL && all_dropped <= ticket && *stripe_of(key) <= ticket);
}

void *memory_get(const char *key)
{
    return table_get(table, key);
}

/* A drop voids tickets before it takes the key's lock, so a put is either refused or removed. */
static bool admit(const struct item *present, void *arg)
{
    const struct claim *claim = arg;
    bool valid = memory_unchanged(claim->key, claim->ticket);

    if (claim->superseding)
        void_tickets(stripe_of(claim->key));
    return valid;
}

void memory_put(const char *key, void *item, ticket_t ticket)
{
    table_put(table, key, item, admit, &(struct claim){key, ticket, false});
}

void memory_supersede(const char *key, void *item, ticket_t ticket)
{
    if (!table_put(table, key, item, admit, &(struct claim){key, ticket, true}))
        table_remove(table, key, NULL);
}

void memory_drop(const char *key)
{
    void_tickets(stripe_of(key));
    table_remove(table, key, NULL);
}

void memory_drop_all(void)
{
    void_tickets(&all_dropped);
    table_clear(table);
}
