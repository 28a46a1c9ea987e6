/*
 * A user as a vendor's own token shows them. Such a token proves no login to this app, so its
 * profile is cached apart, under the token, and never answers a read by id.
 */
#ifndef IDMUX_USERS_TOKEN_PROFILE_H
#define IDMUX_USERS_TOKEN_PROFILE_H

#include "gateway/profiles/cache.h"

/* A fresh profile from memory, held; or NULL. */
struct profile *token_profile_get_cached(const struct provider *provider, const char *token);

/* The outcome's item is a struct profile. */
void token_profile_read(const struct provider *provider, const char *token, enum read_mode mode,
                        outcome_fn *done, void *arg);

/* Removes the token's profile, and stores when the token expires unless `expires_at` is 0. */
void token_profile_reset(const struct provider *provider, const char *token, int64_t expires_at,
                         stored_fn *done, void *arg);

#endif
