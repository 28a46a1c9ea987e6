/* Removes and replaces cached profiles, on every replica. The design is described in cache.h. */
#include "gateway/profiles/internal.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/text.h"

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
    struct profile_key key;
    char name[SUBJECT_MAX + 1];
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
        [PROFILE_BY_GRANT] = KEY_GRANT_PROFILE,
    };

    return key_for(text, kinds[key->kind], key->provider, key->name);
}

const char *profile_key_subject(const struct profile_key *key, const struct profile *profile)
{
    return key->subject ? key->subject : profile_subject(profile);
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
 * tokens and grants. Its time is stored first, because the invalidation messages send every replica
 * back to Redis. That record has to outlast the profiles, even as stale ones.
 */
static void start(struct change *change, const struct profile_key *key, bool whole_user)
{
    const struct provider *provider = key->provider;
    int64_t longest_life =
        provider->timeout + provider->profile_ttl + profile_stale_time(provider) + CLOCK_SKEW_MS;
    struct buf data = {0};
    struct key time_key;

    change->provider = provider;
    config_hold(provider->config);
    profile_key_text(key, &change->key);
    if (!whole_user || !provider_can(provider->login, OP_READ_TOKEN)) {
        loop_defer(apply, change);
        return;
    }

    key_for(&time_key, KEY_INVALIDATED_AT, provider, key->name);
    if (!store_is_shared()) {
        memory_drop(time_key.text);
        loop_defer(apply, change);
        return;
    }

    /* The time is the record's `written_at`. The data only keeps it from being a tombstone. */
    buf_putc(&data, '1');
    store_put(&(struct store_write){time_key.text, &data, clock_wall() + longest_life,
                                    change->flags | STORE_ANNOUNCE | STORE_DROP_FROM_MEMORY},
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

    if (profile_follows_invalidation(invalidation, offer->start.time))
        profile_replace(&offer->key, offer->profile, offer->start.generation, &offer->version,
                        offer->done, offer->arg);
    else
        profile_cache_remove(&offer->key, STORE_SHORT_TIMEOUT | STORE_RETRY, offer->done,
                             offer->arg);

    config_release(offer->key.provider->config);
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
    profile_get_invalidation(offer->key.provider, profile_subject(offer->profile),
                             on_offer_invalidation, offer);
}

void profile_cache_offer(const struct profile_key *key, struct profile *profile,
                         struct fetch_start start, stored_fn *done, void *arg)
{
    struct offer *offer = NEW(struct offer);
    struct key text;

    offer->key = (struct profile_key){key->provider, key->kind, offer->name};
    text_copy(offer->name, sizeof(offer->name), key->name);
    offer->profile = item_hold(profile);
    offer->start = start;
    offer->done = done;
    offer->arg = arg;

    /* Nothing is shared before this function has returned, so no other thread can see the write. */
    profile->generation = start.generation;
    config_hold(key->provider->config);
    store_get(profile_key_text(key, &text), STORE_SHORT_TIMEOUT, on_offer_version, offer);
}
