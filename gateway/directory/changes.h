/* Makes a change to a user known: to the store, and to every replica's memory. */
#ifndef IDMUX_DIRECTORY_CHANGES_H
#define IDMUX_DIRECTORY_CHANGES_H

#include "gateway/directory/profile.h"
#include "gateway/store/store.h"

/* Forgets the profile under every way of reaching it. Takes the store's flags; `done` may be NULL.
 */
void changes_forget(const struct provider *provider, const char *subject, unsigned flags,
                    stored_fn *done, void *arg);

/*
 * Puts `profile`, fetched after `ticket`, in place of whatever is cached for the user. `version`
 * is optional. If it cannot be stored, the user is forgotten instead.
 */
void changes_replace(const struct provider *provider, const char *subject, struct profile *profile,
                     ticket_t ticket, const struct version *version, stored_fn *done, void *arg);

/* Whether a KEY_CHANGED record, which may be NULL, voids a view that was fetched then. */
bool changes_void_view(const struct record *mark, int64_t fetched_at);

#endif
