/*
 * Whose a vendor's own session is. A vendor may name only its session, such as OpenID's `sid`, when
 * it tells of a logout, and the gateway finds sessions by their user.
 */
#ifndef IDMUX_SESSIONS_VENDOR_SESSION_H
#define IDMUX_SESSIONS_VENDOR_SESSION_H

#include "gateway/config/config.h"
#include "gateway/store/store.h"

/* Several logins may share one vendor's session, so this never shortens the time. */
void vendor_session_remember(const struct provider *provider, const char *vendor_session,
                             const char *subject, int64_t needed_until, stored_fn *done, void *arg);

/* The record's data is the user's subject. */
void vendor_session_find(const struct provider *provider, const char *vendor_session,
                         lookup_fn *done, void *arg);

#endif
