/* From a vendor's one-time code to a session. */
#ifndef IDMUX_SESSIONS_LOGIN_H
#define IDMUX_SESSIONS_LOGIN_H

#include "gateway/profiles/profile.h"

/* All borrowed, and unset if there is a fault. */
struct login_outcome {
    struct fault fault;
    const char *token;
    int64_t expires_at;
    const struct profile *profile;
};

typedef void login_fn(void *arg, const struct login_outcome *outcome);

/* `provider` and `body` must live until the callback. */
void login_start(const struct provider *provider, json_t *body, login_fn *done, void *arg);

#endif
