/* The store's front: it owns the life cycle, and hands each operation to the back end in use. */
#include "gateway/store/store.h"

#include "gateway/cache/memory.h"
#include "gateway/store/backend.h"
#include "gateway/store/context.h"
#include "gateway/store/health.h"
#include "gateway/store/invalidation.h"

enum { UPKEEP_PERIOD_MS = 250 };

static const struct store_backend *const backends[] = {&local_backend, &redis_backend};
static struct event *ticker;

bool store_is_shared(void)
{
    return store_redis() != NULL;
}

static const struct store_backend *backend(void)
{
    return store_is_shared() ? &redis_backend : &local_backend;
}

static void on_upkeep(evutil_socket_t fd, short what, void *arg)
{
    table_sweep(memory_table());
    backend()->upkeep();
}

void store_start(void)
{
    memory_start();
    for (size_t i = 0; i < COUNT_OF(backends); i++)
        backends[i]->start();
    ticker = loop_ticker(UPKEEP_PERIOD_MS, on_upkeep, NULL);
}

void store_configure(struct config *config)
{
    table_set_limit(memory_table(), (size_t)config->cache.memory);
    for (size_t i = 0; i < COUNT_OF(backends); i++) {
        if (backends[i]->configure != NULL)
            backends[i]->configure(config);
    }
    store_context_set(config);
}

void store_wind_down(void)
{
    event_free(ticker);
    invalidation_stop();
    store_health_stop();
    on_upkeep(-1, 0, NULL);
}

void store_stop(void)
{
    for (size_t i = 0; i < COUNT_OF(backends); i++)
        backends[i]->stop();
    memory_stop();
}

static void ignore_status(void *arg, enum store_status status)
{
}

void store_get(const char *key, unsigned flags, lookup_fn *done, void *arg)
{
    backend()->get(key, flags, done, arg);
}

void store_put(const struct store_write *write, stored_fn *done, void *arg)
{
    backend()->put(write, done ? done : ignore_status, arg);
}

void store_delete(const char *key, unsigned flags, stored_fn *done, void *arg)
{
    backend()->remove(key, flags, done ? done : ignore_status, arg);
}

void store_check_writable(const char *key, writable_fn *done, void *arg)
{
    backend()->check_writable(key, done, arg);
}
