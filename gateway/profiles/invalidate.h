/* Makes a change to a user known: to the store, and to every replica's memory. */
#ifndef IDMUX_PROFILES_INVALIDATE_H
#define IDMUX_PROFILES_INVALIDATE_H

#include "gateway/profiles/profile.h"
#include "gateway/store/store.h"

/* Forgets the profile under every way of reaching it. Takes the store's flags; `done` may be NULL.
 */
void profile_cache_invalidate(const struct provider *provider, const char *subject, unsigned flags,
                              stored_fn *done, void *arg);

/*
 * Puts `profile`, fetched after `ticket`, in place of whatever is cached for the user. `version`
 * is optional. If it cannot be stored, the user is forgotten instead.
 */
void changes_replace(const struct provider *provider, const char *subject, struct profile *profile,
                     generation_t generation, const struct version *version, stored_fn *done,
                     void *arg);

/* Whether a KEY_INVALIDATED_AT record, which may be NULL, voids a view that was fetched then. */
bool changes_void_view(const struct record *mark, int64_t fetched_at);

#endif
