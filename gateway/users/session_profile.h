/*
 * The user of a session. Where the vendor shows users only to their own tokens, that is what the
 * session's grant shows, whatever other logins of the user can see. Elsewhere it is a read by id.
 *
 * A directory with `login:` takes both. The grant's profile shows that the login still stands, and
 * reading it keeps the grant refreshed. The user is the directory's.
 */
#ifndef IDMUX_USERS_SESSION_PROFILE_H
#define IDMUX_USERS_SESSION_PROFILE_H

#include "gateway/profiles/cache.h"
#include "gateway/sessions/session.h"

/* As users_get_cached(). `provider` is the session's. */
struct profile *session_profile_get_cached(const struct provider *provider,
                                           struct session *session);

/* As users_read(). */
void session_profile_read(const struct provider *provider, struct session *session,
                          enum read_mode mode, outcome_fn *done, void *arg);

#endif
