/*
 * Reads and fills the profile cache. The design is described in cache.h.
 *
 * A load goes from the bottom of this file to the top: it joins a flight, asks Redis, has the
 * fetcher ask the vendor, and stores the answer. If the vendor fails, it falls back on what is
 * cached.
 */
#include "gateway/profiles/internal.h"

#include "gateway/base/clock.h"
#include "gateway/base/metrics.h"

struct profile_load {
    struct profile_key key;
    enum read_mode mode;
    struct profile_fetcher fetcher;
    struct flight *flight;

    struct version version;   /* of what Redis held */
    bool was_in_redis;        /* whether or not it could be used */
    struct profile *in_redis; /* fresh or stale; NULL if it has been invalidated */

    int64_t asked_at;
    struct profile *fetched;
    struct fault refusal; /* in the vendor's words, which the cache does not keep */
    char texts[];         /* the key's */
};

/* In the last fifth of the time for which it is fresh. */
static bool is_about_to_expire(const struct profile *profile, int64_t now)
{
    return profile->refusal == FAULT_NONE &&
           profile->fresh_until - now < (profile->fresh_until - profile->fetched_at) / 5;
}

/*
 * An invalidation cannot find the profiles under a user's tokens and grants. They remember the
 * generation of their fetch, and are checked against this key of the user's whenever they are used.
 * A logout drops the key of the user's id, which must not cost their other sessions their profiles.
 */
static const char *invalidation_key(const struct profile_key *key, const char *subject,
                                    struct key *text)
{
    return key_for(text, key->kind == PROFILE_BY_GRANT ? KEY_INVALIDATED_AT : KEY_PROFILE,
                   key->provider, subject);
}

static bool is_invalidated(const struct profile_key *key, const struct profile *profile)
{
    struct key text;

    return key->kind != PROFILE_BY_ID && profile->generation != memory_generation() &&
           !memory_unchanged(invalidation_key(key, profile_key_subject(key, profile), &text),
                             profile->generation);
}

/* A profile from memory, fresh or stale, held; or NULL. */
static struct profile *find_in_memory(const struct profile_key *key)
{
    struct key text;
    struct profile *profile = memory_get(profile_key_text(key, &text));

    if (profile == NULL ||
        (profile->fingerprint == key->provider->cache_fingerprint && !is_invalidated(key, profile)))
        return profile;
    item_release(profile);
    return NULL;
}

static void keep_in_memory(const struct profile_load *load, struct profile *profile)
{
    if (profile->item.expires_at > clock_wall() && !is_invalidated(&load->key, profile))
        memory_put(flight_key(load->flight), profile, flight_generation(load->flight));
}

static void load_free(struct profile_load *load)
{
    config_release(load->key.provider->config);
    item_release(load->in_redis);
    item_release(load->fetched);
    mem_free(load);
}

/* The newer of the copies in memory and from Redis, fresh or stale, held; or NULL. */
static struct profile *find_newest(const struct profile_load *load)
{
    struct profile *newest = find_in_memory(&load->key), *in_redis = load->in_redis;

    if (in_redis != NULL && in_redis->item.expires_at > clock_wall() &&
        memory_unchanged(flight_key(load->flight), flight_generation(load->flight)) &&
        !is_invalidated(&load->key, in_redis) &&
        (newest == NULL || newest->fetched_at < in_redis->fetched_at)) {
        item_release(newest);
        newest = item_hold(in_redis);
    }
    return newest;
}

/* For how long after its expiry a profile may stand in for an answer that failed in this way. */
static int64_t stale_time_after(const struct profile_load *load, const struct fault *fault)
{
    const struct config *config = load->key.provider->config;

    if (fault->code == FAULT_STORE_UNAVAILABLE && load->key.kind == PROFILE_BY_GRANT)
        return config->cache.session_grace;
    return fault_is_outage(fault->code) ? config->cache.stale_if_error : 0;
}

/* The vendor gave no answer about the user. */
static void fall_back(struct profile_load *load, const struct fault *fault)
{
    const struct provider *provider = load->key.provider;
    bool allowed = load->mode != READ_UNCACHED && load->key.kind != PROFILE_BY_TOKEN;
    struct profile *known = allowed ? find_newest(load) : NULL;
    int64_t now = clock_wall();

    if (profile_is_fresh(known, provider, now)) {
        flight_complete(load->flight, known, FROM_MEMORY);
    } else if (known != NULL && known->refusal == FAULT_NONE &&
               MAX(now - known->fresh_until, 0) < stale_time_after(load, fault)) {
        metrics_count(METRIC_CACHE_LOOKUPS, known == load->in_redis ? "redis" : "memory", "stale",
                      NULL);
        flight_complete(load->flight, known, FROM_STALE);
    } else {
        flight_fail(load->flight, fault);
    }
    item_release(known);
    load_free(load);
}

/* The fault is not cached, but what was cached before it must not be served any more. */
static void remove_and_fail(struct profile_load *load, const struct fault *fault)
{
    struct profile *cached = memory_get(flight_key(load->flight));

    if (cached != NULL || load->was_in_redis) {
        memory_drop(flight_key(load->flight));
        profile_cache_remove(&load->key, STORE_RETRY, NULL, NULL);
    }
    item_release(cached);
    flight_fail(load->flight, fault);
    load_free(load);
}

static void on_stored(void *arg, enum store_status status)
{
    struct profile_load *load = arg;

    if (load->refusal.code != FAULT_NONE)
        flight_fail(load->flight, &load->refusal);
    else
        flight_complete(load->flight, load->fetched, FROM_VENDOR);
    load_free(load);
}

/* A conflict means that the user was written or invalidated meanwhile, so ours may be older. */
static void on_filled(void *arg, enum store_status status)
{
    struct profile_load *load = arg;

    if (status != STORE_CONFLICT)
        keep_in_memory(load, load->fetched);
    on_stored(load, status);
}

/* Stores the fetched profile without telling the other replicas. */
static void fill(struct profile_load *load)
{
    if (store_is_shared() && load->fetched->item.expires_at > clock_wall())
        profile_write_to_store(load->fetched, flight_key(load->flight), STORE_SHORT_TIMEOUT,
                               &load->version, on_filled, load);
    else
        on_filled(load, STORE_DONE);
}

/* Whether the vendor's answer contradicts what this or another replica may be serving. */
static bool contradicts_cache(const struct profile_load *load)
{
    const struct profile *fetched = load->fetched;
    struct profile *known = find_newest(load);

    /* With nothing cached under the id, withdrawn consent still concerns the user's tokens. */
    bool contradicts = known != NULL ? !profile_equal(known, fetched)
                                     : fetched->refusal == FAULT_CONSENT_REQUIRED &&
                                           provider_can(load->key.provider, OP_READ);
    item_release(known);

    /* While Redis is away, the other replicas hear of an ordinary change when their copies expire.
     */
    if (store_is_shared() && load->version.seen_at == 0)
        return contradicts && (fetched->refusal != FAULT_NONE || load->mode == READ_UNCACHED);
    return contradicts;
}

void profile_load_finish(struct profile_load *load, const struct result *result)
{
    const struct provider *provider = load->key.provider;
    bool by_token = load->key.kind == PROFILE_BY_TOKEN;
    enum fault_code code = result->fault.code;

    if (code == FAULT_NONE) {
        load->fetched = profile_from_user(provider, result->user);
    } else if (fault_is_refusal(code) ? by_token : result->fault.unclear) {
        /* If a token's refusal were cached, anyone could fill the cache with made-up tokens. */
        remove_and_fail(load, &result->fault);
        return;
    } else if (code == FAULT_USER_NOT_FOUND || code == FAULT_CONSENT_REQUIRED) {
        load->fetched = profile_from_refusal(provider, code);
        load->refusal = result->fault;
    } else {
        fall_back(load, &result->fault);
        return;
    }

    load->fetched->generation = flight_generation(load->flight);
    profile_set_lifetime(load->fetched, provider, load->asked_at, result->tokens.expires_at,
                         result->tokens.refresh_expires_at);
    if (by_token)
        load->fetched->item.expires_at = load->fetched->fresh_until;

    if (!by_token && contradicts_cache(load))
        profile_replace(&load->key, load->fetched, flight_generation(load->flight), &load->version,
                        on_stored, load);
    else
        fill(load);
}

const struct profile_key *profile_load_key(const struct profile_load *load)
{
    return &load->key;
}

static void ask_vendor(struct profile_load *load)
{
    load->asked_at = clock_wall();
    load->fetcher.fetch(load->fetcher.arg, load);
}

static void serve_cached(struct profile_load *load, struct profile *profile, enum source source)
{
    struct profile_fetcher fetcher = load->fetcher;

    flight_complete(load->flight, profile, source);
    load_free(load);
    fetcher.fetch(fetcher.arg, NULL);
}

static void use_redis_answer(struct profile_load *load, bool failed)
{
    int64_t now = clock_wall();
    bool fresh =
        load->in_redis != NULL && profile_is_fresh(load->in_redis, load->key.provider, now);

    if (load->mode == READ_CACHED)
        metrics_count(METRIC_CACHE_LOOKUPS, "redis",
                      failed  ? "error"
                      : fresh ? "hit"
                              : "miss",
                      NULL);

    if (!fresh || load->mode == READ_UNCACHED ||
        (load->mode == READ_AHEAD && is_about_to_expire(load->in_redis, now))) {
        ask_vendor(load);
        return;
    }
    keep_in_memory(load, load->in_redis);
    serve_cached(load, load->in_redis, FROM_REDIS);
}

static void on_invalidation(void *arg, const struct lookup *invalidation)
{
    struct profile_load *load = arg;

    if (!profile_follows_invalidation(invalidation, load->in_redis->fetched_at)) {
        item_release(load->in_redis);
        load->in_redis = NULL;
    }
    use_redis_answer(load, false);
}

static void on_redis_profile(void *arg, const struct lookup *lookup)
{
    struct profile_load *load = arg;
    const struct provider *provider = load->key.provider;
    const struct record *record = lookup->record;

    load->version = lookup->version;
    load->was_in_redis = record != NULL;
    if (record != NULL)
        load->in_redis =
            profile_decode(provider, record->data, record->len, record->item.expires_at);
    if (load->in_redis != NULL)
        load->in_redis->generation = flight_generation(load->flight);

    if (load->in_redis != NULL && load->key.kind != PROFILE_BY_ID)
        profile_get_invalidation(provider, profile_key_subject(&load->key, load->in_redis),
                                 on_invalidation, load);
    else
        use_redis_answer(load, lookup->failed);
}

void profile_cache_load(const struct profile_key *key, enum read_mode mode,
                        const struct profile_fetcher *fetcher, outcome_fn *done, void *arg)
{
    struct key text, user;
    struct flight_options options = {
        .key = profile_key_text(key, &text),
        .variant = key->provider->cache_fingerprint,
        .unshared = mode == READ_UNCACHED,
        .slow = fetcher->slow,
        .also_closed_by = key->subject ? invalidation_key(key, key->subject, &user) : NULL,
        /* Whose token it is, is not known until the vendor answers. */
        .closed_by_any_drop = key->kind == PROFILE_BY_TOKEN,
    };
    struct flight *flight = flight_join(&options, done, arg);

    if (flight == NULL) {
        fetcher->fetch(fetcher->arg, NULL);
        return;
    }

    size_t name_size = strlen(key->name) + 1;
    size_t subject_size = key->subject ? strlen(key->subject) + 1 : 0;
    struct profile_load *load = mem_calloc(1, sizeof(*load) + name_size + subject_size);

    load->key = *key;
    load->key.name = memcpy(load->texts, key->name, name_size);
    if (key->subject != NULL)
        load->key.subject = memcpy(load->texts + name_size, key->subject, subject_size);
    load->mode = mode;
    load->fetcher = *fetcher;
    load->flight = flight;
    config_hold(key->provider->config);

    /* Another worker may have cached the profile since the caller looked. */
    struct profile *cached = mode == READ_CACHED ? find_in_memory(key) : NULL;
    if (profile_is_fresh(cached, key->provider, clock_wall()))
        serve_cached(load, cached, FROM_MEMORY);
    else if (store_is_shared())
        store_get(text.text, STORE_SHORT_TIMEOUT, on_redis_profile, load);
    else
        ask_vendor(load);
    item_release(cached);
}

struct profile *profile_cache_get(const struct profile_key *key, bool *refresh_due)
{
    struct profile *profile = find_in_memory(key);
    int64_t now = clock_wall();
    bool fresh = profile_is_fresh(profile, key->provider, now);

    metrics_count(METRIC_CACHE_LOOKUPS, "memory", fresh ? "hit" : "miss", NULL);
    if (refresh_due != NULL)
        *refresh_due = fresh && is_about_to_expire(profile, now) &&
                       !atomic_exchange(&profile->refreshing, true);
    if (fresh)
        return profile;
    item_release(profile);
    return NULL;
}
