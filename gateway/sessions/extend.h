/*
 * Lets a grant's sessions last as long as the grant now does, up to the limit that it lists for
 * each. Everything about a login is stored for no longer than its tokens live, so that abandoned
 * logins do not fill Redis.
 *
 * What leads to a session is extended before the session itself, so a live one can always be found
 * and ended. A failure needs no handling: the next check of the session sees it, and comes here.
 */
#ifndef IDMUX_SESSIONS_EXTEND_H
#define IDMUX_SESSIONS_EXTEND_H

#include "gateway/base/loop.h"
#include "gateway/config/config.h"
#include "gateway/tokens/grant.h"

/* When a session that the grant lists ends, as the grant stands now. 0 if it is not listed. */
int64_t session_end_on(const struct grant *grant, const char *hash);

/* Copies what it needs. `done` may be NULL. */
void sessions_extend(const struct provider *provider, const char *subject,
                     const struct grant *grant, loop_fn *done, void *arg);

#endif
