/*
 * A vendor's notice that a user has logged out there, as in OpenID Connect Back-Channel Logout 1.0.
 * The adapter verifies the notice. It names a user, one of the vendor's own sessions, or both.
 */
#ifndef IDMUX_SESSIONS_BACKCHANNEL_H
#define IDMUX_SESSIONS_BACKCHANNEL_H

#include "gateway/config/config.h"

/* `fault` is NULL if the sessions have ended, or if there were none. */
typedef void backchannel_fn(void *arg, const struct fault *fault);

/* `provider` and `token` must live until the callback. */
void backchannel_logout(const struct provider *provider, const char *token, backchannel_fn *done,
                        void *arg);

#endif
