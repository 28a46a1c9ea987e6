/*
 * A user's grant is the tokens that a login got from the vendor. It lets the gateway read a user
 * whom the vendor shows only to their own token. tokens/renewal.h says how it is renewed. A grant
 * and its sessions end together: when the vendor refuses to renew it, or with its last session.
 *
 * All texts are copied.
 */
#ifndef IDMUX_SESSIONS_USER_GRANT_H
#define IDMUX_SESSIONS_USER_GRANT_H

#include "gateway/base/loop.h"
#include "gateway/profiles/cache.h"
#include "gateway/sessions/grant_id.h"
#include "gateway/tokens/call.h"

struct user_grant {
    const struct provider *provider;
    const char *subject;
    struct grant_id id;
};

/* Where the profile that this grant shows is cached. It points into `grant`. */
struct profile_key user_grant_profile_key(const struct user_grant *grant);

/*
 * Reads the user with this grant, as call_as_user() does. The fault is consent_required if the
 * vendor refuses, and then the grant has ended unless the fault is `unclear`.
 */
void user_grant_read(const struct user_grant *grant, enum call_purpose purpose, result_fn *done,
                     void *arg);

/*
 * Takes sessions that have ended off the grant's list. If none is left, deletes the grant and
 * revokes it at the vendor. `hashes` is an object whose keys are theirs. A failure is only logged,
 * since the sessions have ended either way.
 */
void user_grant_leave(const struct user_grant *grant, json_t *hashes, loop_fn *done, void *arg);

/* Revokes tokens that no stored grant holds, if the vendor can. `done` may be NULL. */
void user_grant_revoke(const struct provider *provider, const struct grant *grant, loop_fn *done,
                       void *arg);

#endif
