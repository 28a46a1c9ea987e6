/*
 * Ends sessions: one, some or all of a user's.
 *
 * The sessions' records are deleted first, on every replica, and with that they have ended. What
 * follows is tidying up, which cannot fail the logout: their grants are deleted and revoked at the
 * vendor, and they are taken out of the user's index.
 */
#ifndef IDMUX_SESSIONS_LOGOUT_H
#define IDMUX_SESSIONS_LOGOUT_H

#include "gateway/sessions/session.h"

/* Each member that is set narrows the choice. With none, all of the user's sessions end. */
struct logout_filter {
    const char *hash;           /* this session, which the caller knows to be the user's */
    const char *id;             /* the session that is listed under this id */
    const char *vendor_session; /* those of this login at the vendor, or of an unknown one */
    int64_t created_before;

    /* No part of the choice. If it is set, the sessions end through session_refuse(). */
    enum fault_code refusal;
};

enum logout_flags {
    /* Call back as soon as the sessions have ended, and revoke their grants afterwards. */
    LOGOUT_REVOKE_LATER = 1 << 0,
};

/* `fault` is NULL if the sessions have ended. `count` says how many were chosen. */
typedef void logout_fn(void *arg, const struct fault *fault, size_t count);

/* The texts are copied. `done` may be NULL. */
void logout_start(const struct provider *provider, const char *subject,
                  const struct logout_filter *filter, unsigned flags, logout_fn *done, void *arg);

/*
 * For a user whose index has more than SESSIONS_MAX entries. Drops those of sessions that have
 * ended, and then ends the oldest ones until it is short enough.
 */
void logout_excess(const struct provider *provider, const char *subject, logout_fn *done,
                   void *arg);

#endif
