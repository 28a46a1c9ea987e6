#include "gateway/users/read.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/profiles/invalidate.h"
#include "gateway/store/keys.h"
#include "gateway/users/batch.h"

struct load {
    struct wanted wanted;
    struct flight *flight;
    enum read_mode mode;
    struct gathering *gathering;

    struct version version; /* of what Redis held */
    struct profile *shared; /* what Redis held, if it was not good enough */
    int64_t asked_at;
    struct profile *fetched;
    struct fault refusal; /* in the vendor's words, which the cache does not keep */
    char subject[];
};

/* In the last fifth of its freshness. */
static bool is_near_its_end(const struct profile *profile, int64_t now)
{
    return profile->refusal == FAULT_NONE &&
           profile->fresh_until - now < (profile->fresh_until - profile->fetched_at) / 5;
}

struct profile *users_get_cached(const struct provider *provider, const char *subject)
{
    struct key key;
    struct profile *profile = memory_get(key_for(&key, KEY_PROFILE, provider, subject));
    int64_t now = clock_wall();
    bool fresh = profile_is_fresh(profile, provider, now);

    metrics_count(METRIC_CACHE_LOOKUPS, "memory", fresh ? "hit" : "miss", NULL);
    if (!fresh) {
        item_release(profile);
        return NULL;
    }
    if (is_near_its_end(profile, now) && !atomic_exchange(&profile->refreshing, true))
        users_read(provider, subject, READ_AHEAD, NULL, NULL, NULL);
    return profile;
}

static void load_free(struct load *load)
{
    config_release(load->wanted.provider->config);
    item_release(load->shared);
    item_release(load->fetched);
    mem_free(load);
}

/* What is known of the user besides the vendor's answer, fresh or not: held, or NULL. */
static struct profile *best_known(const struct load *load)
{
    const struct provider *provider = load->wanted.provider;
    const char *key = flight_key(load->flight);
    struct profile *known = memory_get(key), *shared = load->shared;

    if (known != NULL && known->scope != provider->cache_fingerprint) {
        item_release(known);
        known = NULL;
    }
    if (shared != NULL && shared->item.expires_at > clock_wall() &&
        memory_unchanged(key, flight_generation(load->flight)) &&
        (known == NULL || known->fetched_at < shared->fetched_at)) {
        item_release(known);
        known = item_hold(shared);
    }
    return known;
}

static void fall_back(struct load *load, const struct fault *fault)
{
    const struct provider *provider = load->wanted.provider;
    struct profile *known = best_known(load);
    int64_t now = clock_wall();

    if (load->mode != READ_UNCACHED && profile_is_fresh(known, provider, now)) {
        flight_complete(load->flight, known, FROM_MEMORY);
    } else if (load->mode != READ_UNCACHED && fault_is_outage(fault->code) && known != NULL &&
               known->refusal == FAULT_NONE &&
               now - known->fresh_until < provider->config->cache.stale_if_error) {
        metrics_count(METRIC_CACHE_LOOKUPS, known == load->shared ? "redis" : "memory", "stale",
                      NULL);
        flight_complete(load->flight, known, FROM_STALE);
    } else {
        flight_fail(load->flight, fault);
    }
    item_release(known);
    load_free(load);
}

static void land(void *arg, enum store_status status)
{
    struct load *load = arg;

    if (load->refusal.code != FAULT_NONE)
        flight_fail(load->flight, &load->refusal);
    else
        flight_complete(load->flight, load->fetched, FROM_VENDOR);
    load_free(load);
}

/* A conflict means that someone wrote or forgot the user meanwhile, and may know better. */
static void on_filled(void *arg, enum store_status status)
{
    struct load *load = arg;

    if (status != STORE_CONFLICT && load->fetched->item.expires_at > clock_wall())
        memory_put(flight_key(load->flight), load->fetched, flight_generation(load->flight));
    land(load, status);
}

static void fill(struct load *load)
{
    const struct profile *profile = load->fetched;

    if (!store_is_shared() || profile->item.expires_at <= clock_wall()) {
        on_filled(load, STORE_DONE);
        return;
    }
    profile_store(profile, flight_key(load->flight), STORE_SHORT_TIMEOUT, &load->version, on_filled,
                  load);
}

/* Whether the vendor's answer disproves something that this or another replica may be serving. */
static bool is_news(const struct load *load)
{
    struct profile *known = best_known(load);
    bool refused = load->fetched->refusal != FAULT_NONE;
    bool news = known == NULL ? load->fetched->refusal == FAULT_CONSENT_REQUIRED &&
                                    provider_can(load->wanted.provider, OP_READ)
                              : !profile_equal(known, load->fetched);

    /* With Redis away, a mere change is left to the other replicas' own expiry. */
    if (store_is_shared() && load->version.seen_at == 0)
        news = news && (refused || load->mode == READ_UNCACHED);
    item_release(known);
    return news;
}

static void on_fetched(struct wanted *wanted, struct result *result)
{
    struct load *load = (struct load *)wanted;
    const struct provider *provider = wanted->provider;
    enum fault_code code = result->fault.code;

    if (code == FAULT_NONE) {
        load->fetched = profile_from_user(provider, result->user);
    } else if (code == FAULT_USER_NOT_FOUND || code == FAULT_CONSENT_REQUIRED) {
        load->fetched = profile_from_refusal(provider, code);
        load->refusal = result->fault;
    } else {
        fall_back(load, &result->fault);
        return;
    }

    profile_set_lifetime(load->fetched, provider, load->asked_at, result->tokens.expires_at,
                         result->tokens.refresh_expires_at);
    if (is_news(load))
        changes_replace(provider, load->subject, load->fetched, flight_generation(load->flight),
                        &load->version, land, load);
    else
        fill(load);
}

static void on_fetched_alone(void *load, struct result *result)
{
    on_fetched(load, result);
}

static void ask_vendor(struct load *load)
{
    struct vendor_call call = {load->wanted.provider, {.kind = OP_READ, .subject = load->subject}};

    load->asked_at = clock_wall();
    if (load->gathering != NULL)
        gathering_arrive(load->gathering, &load->wanted);
    else
        call_as_app(&call, on_fetched_alone, load);
}

static void land_cached(struct load *load, struct profile *profile, enum source source)
{
    struct gathering *gathering = load->gathering;

    flight_complete(load->flight, profile, source);
    load_free(load);
    if (gathering != NULL)
        gathering_arrive(gathering, NULL);
}

static void on_shared(void *arg, const struct lookup *lookup)
{
    struct load *load = arg;
    const struct provider *provider = load->wanted.provider;
    const struct record *record = lookup->record;
    int64_t now = clock_wall();

    load->version = lookup->version;
    if (record != NULL)
        load->shared = profile_decode(provider, record->data, record->len, record->item.expires_at);

    bool fresh = profile_is_fresh(load->shared, provider, now);
    if (load->mode == READ_CACHED)
        metrics_count(METRIC_CACHE_LOOKUPS, "redis",
                      lookup->failed ? "error"
                      : fresh        ? "hit"
                                     : "miss",
                      NULL);

    if (!fresh || load->mode == READ_UNCACHED ||
        (load->mode == READ_AHEAD && is_near_its_end(load->shared, now))) {
        ask_vendor(load);
        return;
    }
    memory_put(flight_key(load->flight), load->shared, flight_generation(load->flight));
    land_cached(load, load->shared, FROM_REDIS);
}

void users_read(const struct provider *provider, const char *subject, enum read_mode mode,
                struct gathering *gathering, outcome_fn *done, void *arg)
{
    struct key key;
    struct flight_options plan = {
        .key = key_for(&key, KEY_PROFILE, provider, subject),
        .variant = provider->cache_fingerprint,
        .alone = mode == READ_UNCACHED,
        .slow = gathering != NULL,
    };
    struct flight *flight = flight_join(&plan, done, arg);

    if (flight == NULL)
        return;

    struct load *load = mem_calloc(1, sizeof(*load) + strlen(subject) + 1);
    memcpy(load->subject, subject, strlen(subject) + 1);
    load->wanted = (struct wanted){NULL, provider, load->subject, on_fetched};
    load->flight = flight;
    load->mode = mode;
    load->gathering = gathering;
    config_hold(provider->config);
    if (gathering != NULL)
        gathering_expect(gathering);

    /* Another worker's flight may have landed since the caller looked. */
    struct profile *landed = mode == READ_CACHED ? memory_get(key.text) : NULL;
    if (profile_is_fresh(landed, provider, clock_wall()))
        land_cached(load, landed, FROM_MEMORY);
    else if (store_is_shared())
        store_get(key.text, STORE_SHORT_TIMEOUT, on_shared, load);
    else
        ask_vendor(load);
    item_release(landed);
}
