/*
 * The profile cache: this replica's memory first, then Redis, then the vendor.
 *
 * The hard part is that a fetch takes time. If a user is changed while it is under way, its result
 * is out of date on arrival and must not be cached. This module is the only code that stores or
 * removes profiles, so callers cannot leave out one of the checks that see to that:
 *
 * 1. Generations guard this replica's memory. A fetch notes the memory's generation when it starts,
 *    and its result is let in only if the user's key has not been dropped since (cache/memory.h).
 * 2. Requests that miss the same key share one fetch, but not one that started before the key was
 *    dropped (cache/flight.h).
 * 3. Versions guard Redis. A fetch reads the key first, and writes only if the key still holds what
 *    it saw. An invalidation leaves a tombstone, so that even an empty key changes (store/store.h).
 * 4. Invalidation messages make the other replicas drop the key from their memory. A replica that
 *    may have missed one empties its memory (store/invalidation.h).
 * 5. A profile that is cached under a token or a grant cannot be found from the user's id. So an
 *    invalidation also stores its time under that id, and such a profile counts only if it was
 *    fetched later. In memory it counts only while a key of the user's has not been dropped.
 * 6. A profile carries a fingerprint of its provider's settings, and is ignored under other ones.
 *
 * cache.c does the reading and filling, and invalidate.c the removing and replacing.
 */
#ifndef IDMUX_PROFILES_CACHE_H
#define IDMUX_PROFILES_CACHE_H

#include "gateway/cache/flight.h"
#include "gateway/profiles/profile.h"
#include "gateway/store/store.h"

/* Names a cached profile. The texts are borrowed for the length of a call. */
struct profile_key {
    const struct provider *provider;
    enum profile_kind {
        /* The user as a read by id shows them. The vendor's refusal is cached too. */
        PROFILE_BY_ID,
        /* The user as a vendor's own token shows them. Never stale: the token may be revoked. */
        PROFILE_BY_TOKEN,
        /* The user as the grant of a login shows them. Otherwise like PROFILE_BY_ID. */
        PROFILE_BY_GRANT,
    } kind;
    const char *name;    /* the subject, the token's hash, or the grant's name */
    const char *subject; /* for PROFILE_BY_GRANT only */
};

/*
 * A fresh profile from memory, held; or NULL. `refresh_due`, which may be NULL, is set for the one
 * caller who should now load the profile with READ_AHEAD, because it is about to expire.
 */
struct profile *profile_cache_get(const struct profile_key *key, bool *refresh_due);

enum read_mode {
    READ_CACHED,   /* for when profile_cache_get() had nothing */
    READ_UNCACHED, /* asks the vendor, and never falls back on a stale profile */
    READ_AHEAD,    /* refreshes a profile that is still fresh */
};

struct profile_load;

/* How a load asks the vendor. */
struct profile_fetcher {
    /*
     * Called exactly once, perhaps before profile_cache_load() returns. `load` is NULL if the
     * vendor is not needed. Otherwise the fetcher asks it, and then calls profile_load_finish().
     */
    void (*fetch)(void *arg, struct profile_load *load);
    void *arg;
    bool slow; /* the fetch may have to wait for its turn, so single reads must not share it */
};

/* The outcome's item is a struct profile, which may be a refusal. `done` may be NULL. */
void profile_cache_load(const struct profile_key *key, enum read_mode mode,
                        const struct profile_fetcher *fetcher, outcome_fn *done, void *arg);

/* What is being loaded. It lives until profile_load_finish(). */
const struct profile_key *profile_load_key(const struct profile_load *load);

/*
 * Ends a load with the vendor's answer. A refusal is cached as such. Any other fault that is
 * `unclear` (see fault.h) removes what is cached, so that no later outage serves it as stale. Where
 * the result's `tokens` have expiries, the profile is fresh no longer than the access token lasts,
 * and is not served after the refresh token's end.
 */
void profile_load_finish(struct profile_load *load, const struct result *result);

/*
 * For a login, which learns whose profile it has fetched only from the answer. It takes a start
 * before it asks the vendor, and offers the profile with it. If the user has been invalidated since
 * the start, the profile is not cached. Either way, what was cached under the key is gone.
 */
struct fetch_start {
    generation_t generation;
    int64_t time;
};

struct fetch_start profile_cache_start_fetch(void);
void profile_cache_offer(const struct profile_key *key, struct profile *profile,
                         struct fetch_start start, stored_fn *done, void *arg);

/*
 * Removes every profile of the user, from Redis and from every replica's memory. This and the next
 * take the store's flags, and `done` may be NULL.
 */
void profile_cache_invalidate(const struct provider *provider, const char *subject, unsigned flags,
                              stored_fn *done, void *arg);

/* The same for one profile. */
void profile_cache_remove(const struct profile_key *key, unsigned flags, stored_fn *done,
                          void *arg);

#endif
