/*
 * From a vendor's one-time code to a session.
 *
 * The store is tried first, so that its outage costs no code. Then the code is redeemed, and the
 * user is read with the new token, and under `login:` from the directory too. The grant, the
 * session and the entry in the user's index are stored in that order, and only then is the
 * session's token given out. So whatever a failed login leaves behind, nobody can use it.
 */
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

/* `provider`, `caller` and `body` must live until the callback. */
void login_start(const struct provider *provider, const struct caller *caller, json_t *body,
                 login_fn *done, void *arg);

#endif
