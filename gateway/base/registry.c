#include "gateway/base/registry.h"

#include <pthread.h>

#include "gateway/base/crypto.h"
#include "gateway/base/mem.h"

struct registry_entry {
    struct registry_entry *next;
    const char *name;
    max_align_t state[];
};

static pthread_mutex_t adding = PTHREAD_MUTEX_INITIALIZER;

static struct registry_entry *find(struct registry_entry *entry, const char *name)
{
    while (entry != NULL && entry->name != name)
        entry = entry->next;
    return entry;
}

void *registry_get(struct registry *registry, const char *name)
{
    size_t chain = quick_hash(&name, sizeof(name), 0) % COUNT_OF(registry->chains);
    struct registry_entry *entry = find(registry->chains[chain], name);

    if (entry != NULL)
        return entry->state;

    pthread_mutex_lock(&adding);
    entry = find(registry->chains[chain], name);
    if (entry == NULL) {
        entry = mem_calloc(1, sizeof(*entry) + registry->size);
        entry->next = registry->chains[chain];
        entry->name = name;
        if (registry->init != NULL)
            registry->init(entry->state);
        registry->chains[chain] = entry;
    }
    pthread_mutex_unlock(&adding);
    return entry->state;
}
