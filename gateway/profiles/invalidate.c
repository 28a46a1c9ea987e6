/* Removes and replaces cached profiles, on every replica. The design is described in cache.h. */
#include "gateway/profiles/internal.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"

/* The removal of a cached profile, or its replacement. */
struct change {
    const struct provider *provider;
    struct key key;
    unsigned flags;
    enum store_status status; /* of storing the invalidation's time */

    struct profile *profile; /* NULL for a removal */
    generation_t generation;
    struct version version;

    stored_fn *done;
    void *arg;
};

struct offer {
    const struct provider *provider;
    struct profile *profile;
    struct fetch_start start;
    struct version version;
    stored_fn *done;
    void *arg;
};

const char *profile_key_text(const struct profile_key *key, struct key *text)
{
    static const enum key_kind kinds[] = {
        [PROFILE_BY_ID] = KEY_PROFILE,
        [PROFILE_BY_TOKEN] = KEY_TOKEN_PROFILE,
    };

    return key_for(text, kinds[key->kind], key->provider, key->name);
}

void profile_write_to_store(const struct profile *profile, const char *key, unsigned flags,
                            const struct version *version, stored_fn *done, void *arg)
{
    struct buf data = {0};

    profile_encode(profile, &data);
    store_put(&(struct store_write){key, &data, profile->item.expires_at, flags, version}, done,
              arg);
    buf_free(&data);
}

void profile_get_invalidation(const struct provider *provider, const char *subject, lookup_fn *done,
                              void *arg)
{
    struct key key;

    store_get(key_for(&key, KEY_INVALIDATED_AT, provider, subject), STORE_SHORT_TIMEOUT, done, arg);
}

bool profile_follows_invalidation(const struct lookup *invalidation, int64_t fetched_at)
{
    return !invalidation->failed && (invalidation->record == NULL ||
                                     invalidation->record->written_at + CLOCK_SKEW_MS < fetched_at);
}

static void finish(void *arg, enum store_status status)
{
    struct change *change = arg;

    if (change->done != NULL)
        change->done(change->arg, change->status != STORE_DONE ? change->status : status);
    config_release(change->provider->config);
    item_release(change->profile);
    mem_free(change);
}

static void on_replaced(void *arg, enum store_status status)
{
    struct change *change = arg;

    if (status == STORE_DONE) {
        memory_supersede(change->key.text, change->profile, change->generation);
        finish(change, status);
    } else {
        store_delete(change->key.text, change->flags | STORE_RETRY, finish, change);
    }
}

static void apply(void *arg)
{
    struct change *change = arg;

    if (change->profile == NULL || change->profile->item.expires_at <= clock_wall())
        store_delete(change->key.text, change->flags, finish, change);
    else if (!store_is_shared())
        on_replaced(change, STORE_DONE);
    else
        profile_write_to_store(change->profile, change->key.text,
                               STORE_SHORT_TIMEOUT | STORE_ANNOUNCE, &change->version, on_replaced,
                               change);
}

static void on_time_stored(void *arg, enum store_status status)
{
    struct change *change = arg;

    change->status = status;
    apply(change);
}

/*
 * With `whole_user`, the change also invalidates the profiles that are cached under the user's
 * tokens. Its time is stored first, because the invalidation message that follows sends every
 * replica back to Redis.
 */
static void start(struct change *change, const struct profile_key *key, bool whole_user)
{
    const struct provider *provider = key->provider;
    int64_t longest_life = provider->profile_ttl + provider->timeout + CLOCK_SKEW_MS;
    struct buf data = {0};
    struct key time_key;

    change->provider = provider;
    config_hold(provider->config);
    profile_key_text(key, &change->key);
    if (!whole_user || !store_is_shared() || !provider_can(provider, OP_READ_TOKEN)) {
        loop_defer(apply, change);
        return;
    }

    /* The time is the record's `written_at`. The data only keeps it from being a tombstone. */
    buf_putc(&data, '1');
    store_put(&(struct store_write){key_for(&time_key, KEY_INVALIDATED_AT, provider, key->name),
                                    &data, clock_wall() + longest_life, change->flags},
              on_time_stored, change);
    buf_free(&data);
}

void profile_cache_invalidate(const struct provider *provider, const char *subject, unsigned flags,
                              stored_fn *done, void *arg)
{
    struct change *change = NEW(struct change);

    *change = (struct change){.flags = flags, .done = done, .arg = arg};
    start(change, &(struct profile_key){provider, PROFILE_BY_ID, subject}, true);
}

void profile_cache_remove(const struct profile_key *key, unsigned flags, stored_fn *done, void *arg)
{
    struct key text;

    store_delete(profile_key_text(key, &text), flags, done, arg);
}

void profile_replace(const struct profile_key *key, struct profile *profile,
                     generation_t generation, const struct version *version, stored_fn *done,
                     void *arg)
{
    struct change *change = NEW(struct change);

    *change = (struct change){
        .flags = STORE_SHORT_TIMEOUT | STORE_RETRY,
        .profile = item_hold(profile),
        .generation = generation,
        .version = *version,
        .done = done,
        .arg = arg,
    };
    /* A user who is gone, or has withdrawn consent, is gone for their tokens too. */
    start(change, key, key->kind == PROFILE_BY_ID && profile->refusal != FAULT_NONE);
}

struct fetch_start profile_cache_start_fetch(void)
{
    return (struct fetch_start){memory_generation(), clock_wall()};
}

static void on_offer_invalidation(void *arg, const struct lookup *invalidation)
{
    struct offer *offer = arg;
    struct profile_key key = {offer->provider, PROFILE_BY_ID, profile_subject(offer->profile)};

    if (profile_follows_invalidation(invalidation, offer->start.time))
        profile_replace(&key, offer->profile, offer->start.generation, &offer->version, offer->done,
                        offer->arg);
    else
        profile_cache_remove(&key, STORE_SHORT_TIMEOUT | STORE_RETRY, offer->done, offer->arg);

    config_release(offer->provider->config);
    item_release(offer->profile);
    mem_free(offer);
}

/*
 * The version comes too late to show an invalidation that happened during the fetch, so the stored
 * time has to. An invalidation stores its time before it changes the version, and this reads them
 * in the opposite order, so one of the two always shows it.
 */
static void on_offer_version(void *arg, const struct lookup *lookup)
{
    struct offer *offer = arg;

    offer->version = lookup->version;
    profile_get_invalidation(offer->provider, profile_subject(offer->profile),
                             on_offer_invalidation, offer);
}

void profile_cache_offer(const struct provider *provider, struct profile *profile,
                         struct fetch_start start, stored_fn *done, void *arg)
{
    struct offer *offer = NEW(struct offer);
    struct key key;

    *offer = (struct offer){provider, item_hold(profile), start, .done = done, .arg = arg};
    config_hold(provider->config);
    store_get(key_for(&key, KEY_PROFILE, provider, profile_subject(profile)), STORE_SHORT_TIMEOUT,
              on_offer_version, offer);
}
