/* Adds a login to the grant that all of a user's sessions share. See enum grant_kind. */
#ifndef IDMUX_SESSIONS_SHARED_GRANT_H
#define IDMUX_SESSIONS_SHARED_GRANT_H

#include "gateway/sessions/user_grant.h"

/*
 * Merges the stored grant into `grant`, which holds the login's tokens, lists the session in it,
 * and stores it. `grant` and `hash` must live until `done`.
 */
void shared_grant_join(const struct user_grant *shared, struct grant *grant, const char *hash,
                       int64_t session_limit, stored_fn *done, void *arg);

#endif
