/*
 * Whether a token belongs to a live session. A check reads the session's record and its grant from
 * the store, and leaves a copy in memory. That copy is trusted for 30 seconds, while this replica
 * hears the others' invalidations. With `session_grace`, it is also trusted while Redis is away.
 */
#ifndef IDMUX_SESSIONS_CHECK_H
#define IDMUX_SESSIONS_CHECK_H

#include "gateway/cache/flight.h"
#include "gateway/sessions/session.h"

/*
 * From memory, held; or NULL if it is not there or is due to be read again. While a logout
 * elsewhere could go unheard, only session_grace allows a copy.
 */
struct session *session_get_cached(const struct config *config, const char *token);

/*
 * From the store. The outcome's item is a live struct session. The fault is invalid_user_token if
 * there is none, or the one given to session_refuse(). It is store_unavailable if that cannot be
 * told.
 */
void session_read(struct config *config, const char *token, outcome_fn *done, void *arg);

/* The same by the token's hash, but nothing is taken from memory or left there. */
void session_inspect(struct config *config, const char *hash, outcome_fn *done, void *arg);

#endif
