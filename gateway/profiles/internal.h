/* What the two halves of the profile cache share. Other code uses cache.h. */
#ifndef IDMUX_PROFILES_INTERNAL_H
#define IDMUX_PROFILES_INTERNAL_H

#include "gateway/profiles/cache.h"
#include "gateway/store/keys.h"

/* The key in memory and in the store. Returns its text. */
const char *profile_key_text(const struct profile_key *key, struct key *text);

/* The user that a profile under this key is of. A refusal does not hold its subject. */
const char *profile_key_subject(const struct profile_key *key, const struct profile *profile);

/* Writes the profile to Redis, until it may no longer be served, if the key is at `version`. */
void profile_write_to_store(const struct profile *profile, const char *key, unsigned flags,
                            const struct version *version, stored_fn *done, void *arg);

/*
 * Puts `profile` in place of a different one, on every replica. `generation` and `version` are from
 * before it was fetched. If it cannot be stored, the old one is removed all the same.
 */
void profile_replace(const struct profile_key *key, struct profile *profile,
                     generation_t generation, const struct version *version, stored_fn *done,
                     void *arg);

/* Asks Redis when the user was last invalidated. The answer is for the next function. */
void profile_get_invalidation(const struct provider *provider, const char *subject, lookup_fn *done,
                              void *arg);

/* Whether a profile that was fetched at this time is known to be newer than the invalidation. */
bool profile_follows_invalidation(const struct lookup *invalidation, int64_t fetched_at);

#endif
