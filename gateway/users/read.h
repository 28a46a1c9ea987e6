/* Reads a user by id, through the profile cache. */
#ifndef IDMUX_USERS_READ_H
#define IDMUX_USERS_READ_H

#include "gateway/profiles/cache.h"
#include "gateway/upstream/call.h"

/* Whether the provider can read by id, with the app's credentials or with a user's grant. */
bool users_can_read(const struct provider *provider);

/* False, with `fault` set, if it is plain without a call that the subject cannot be read there. */
bool users_may_exist(const struct provider *provider, const char *subject, struct fault *fault);

/* A fresh profile from memory, held; or NULL. One about to expire is refreshed in the background.
 */
struct profile *users_get_cached(const struct provider *provider, const char *subject);

/* The outcome's item is a struct profile, which may be a refusal. */
void users_read(const struct provider *provider, const char *subject, enum read_mode mode,
                outcome_fn *done, void *arg);

/* Asks the vendor for the user, past every cache. `subject` must live until the callback. */
void users_fetch(const struct provider *provider, const char *subject, enum call_purpose purpose,
                 result_fn *done, void *arg);

#endif
