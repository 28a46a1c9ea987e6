#include "gateway/upstream/key_cache.h"

#include <pthread.h>
#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/registry.h"
#include "gateway/cache/flight.h"
#include "gateway/store/keys.h"
#include "gateway/upstream/call.h"

/* A key that the provider has withdrawn is trusted for this long, or while fetches fail. */
#define FRESH_FOR MINUTES(15)
#define RETRY_AFTER MINUTES(1)

/* The burst lets a new key be found at once, even just after another fetch. */
#define FETCH_PERIOD SECONDS(10)
enum { FETCH_BURST = 3 };

/* Times are on the steady clock. */
struct cached_keys {
    pthread_mutex_t lock; /* guards the rest */
    struct jwk_set *set;  /* may be NULL */
    uint64_t fingerprint; /* a reload may point the provider's name at another issuer */
    bool confirmed;
    int64_t fresh_until;
    int64_t paid_until; /* each fetch costs FETCH_PERIOD, and a burst is taken on credit */
};

struct key_fetch {
    const struct provider *provider;
    struct flight *flight;
};

struct key_waiter {
    const struct provider *provider;
    keys_fn *done;
    void *arg;
};

static void cached_keys_init(void *state)
{
    pthread_mutex_init(&((struct cached_keys *)state)->lock, NULL);
}

static struct cached_keys *lock_keys(const struct provider *provider)
{
    static struct registry all = {.size = sizeof(struct cached_keys), .init = cached_keys_init};
    struct cached_keys *cached = registry_get(&all, provider->name);

    pthread_mutex_lock(&cached->lock);
    return cached;
}

static bool has_keys_of(const struct cached_keys *cached, const struct provider *provider)
{
    return cached->set != NULL && cached->fingerprint == provider->cache_fingerprint;
}

struct jwk_set *key_cache_get(const struct provider *provider)
{
    struct cached_keys *cached = lock_keys(provider);
    struct jwk_set *set = NULL;

    if (has_keys_of(cached, provider) && clock_steady() < cached->fresh_until)
        set = jwk_set_hold(cached->set);
    pthread_mutex_unlock(&cached->lock);
    return set;
}

static bool take_fetch(const struct provider *provider)
{
    struct cached_keys *cached = lock_keys(provider);
    int64_t now = clock_steady();
    bool allowed = cached->paid_until - now <= (FETCH_BURST - 1) * FETCH_PERIOD;

    if (allowed)
        cached->paid_until = MAX(cached->paid_until, now) + FETCH_PERIOD;
    pthread_mutex_unlock(&cached->lock);
    return allowed;
}

static void on_fetched(void *arg, struct result *result)
{
    struct key_fetch *fetch = arg;
    const struct provider *provider = fetch->provider;
    struct jwk_set *set = result->fault.code == FAULT_NONE ? result->keys : NULL;

    if (set != NULL && set->count == 0)
        log_event(LOG_WARN, "provider %s: its key set holds no usable key%s%s", provider->name,
                  set->skip_reason ? "; one was skipped because it " : "",
                  set->skip_reason ? set->skip_reason : "");

    struct cached_keys *cached = lock_keys(provider);
    cached->confirmed = set != NULL;
    if (set != NULL) {
        jwk_set_release(cached->set);
        cached->set = jwk_set_hold(set);
        cached->fingerprint = provider->cache_fingerprint;
        cached->fresh_until = clock_steady() + FRESH_FOR;
    } else {
        /* The old keys get a while longer, or every token would first wait for a fetch to fail. */
        cached->fresh_until = MAX(cached->fresh_until, clock_steady() + RETRY_AFTER);
    }
    pthread_mutex_unlock(&cached->lock);

    flight_complete(fetch->flight, NULL, FROM_VENDOR);
    mem_free(fetch);
}

static void wake(void *arg, const struct outcome *outcome)
{
    struct key_waiter *waiter = arg;
    struct cached_keys *cached = lock_keys(waiter->provider);
    struct jwk_set *set = has_keys_of(cached, waiter->provider) ? jwk_set_hold(cached->set) : NULL;
    bool confirmed = set != NULL && cached->confirmed;

    pthread_mutex_unlock(&cached->lock);
    waiter->done(waiter->arg, set, confirmed);
    jwk_set_release(set);
    config_release(waiter->provider->config);
    mem_free(waiter);
}

void key_cache_refresh(const struct provider *provider, keys_fn *done, void *arg)
{
    struct key_waiter *waiter = NEW(struct key_waiter);
    struct key key;

    *waiter = (struct key_waiter){provider, done, arg};
    config_hold(provider->config);
    snprintf(key.text, sizeof(key.text), "jwks:%s", provider->name);

    struct flight *flight =
        flight_join(&(struct flight_options){key.text, provider->cache_fingerprint}, wake, waiter);
    if (flight == NULL)
        return;
    if (!take_fetch(provider)) {
        flight_complete(flight, NULL, FROM_MEMORY);
        return;
    }

    struct key_fetch *fetch = NEW(struct key_fetch);
    *fetch = (struct key_fetch){provider, flight};
    upstream_call(&(struct vendor_call){provider, {.kind = OP_KEYS}}, on_fetched, fetch);
}
