/*
 * Reads a user by id where the vendor shows users only to their own tokens.
 *
 * The user's logins may have had different scopes. The read uses the live grant whose login showed
 * the most, so that a later login with fewer scopes takes no field away. A shared grant comes
 * before all others, since nothing is known of what it shows.
 */
#ifndef IDMUX_SESSIONS_ANY_GRANT_H
#define IDMUX_SESSIONS_ANY_GRANT_H

#include "gateway/sessions/index.h"
#include "gateway/upstream/call.h"

/* As user_grant_read(). The fault is consent_required if the user has no live grant. */
void any_grant_read(const struct provider *provider, const char *subject, enum call_purpose purpose,
                    result_fn *done, void *arg);

/* How much a login has shown of its user, for its entry in the index. */
int64_t any_grant_breadth(json_t *user);

/* Whether a read would now try the own grant of this session first. */
bool any_grant_prefers(const struct user_logins *logins, const char *hash);

#endif
