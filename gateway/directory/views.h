/*
 * A user as a vendor's own token shows them. Such a token proves no login to this app, so a view
 * is kept apart, under the token, and never answers a read by id. Nor is it served stale: the
 * token may have been revoked. An outcome's item is a struct profile.
 */
#ifndef IDMUX_DIRECTORY_VIEWS_H
#define IDMUX_DIRECTORY_VIEWS_H

#include "gateway/directory/users.h"
#include "gateway/store/store.h"

/* A fresh view from memory, held; or NULL. */
struct profile *views_at_hand(const struct provider *provider, const char *token);

void views_read(const struct provider *provider, const char *token, enum read_mode mode,
                outcome_fn *done, void *arg);

/* Forgets the token's view, and notes when the token expires unless `expires_at` is 0. */
void views_reset(const struct provider *provider, const char *token, int64_t expires_at,
                 stored_fn *done, void *arg);

#endif
