/* Ends a session, and with a user's last one, the grant: here, and at the vendor where it can. */
#ifndef IDMUX_SESSIONS_LOGOUT_H
#define IDMUX_SESSIONS_LOGOUT_H

#include "gateway/config/config.h"

/* `fault` is NULL once the end is recorded and the other replicas have been told. */
typedef void logout_fn(void *arg, const struct fault *fault);

/* `provider` and `subject` must live until the callback. */
void logout_start(const struct provider *provider, const char *subject, const char *token,
                  logout_fn *done, void *arg);

#endif
