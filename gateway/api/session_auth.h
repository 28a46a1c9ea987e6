/* Finds the user whose session token is in X-User-Token. */
#ifndef IDMUX_API_SESSION_AUTH_H
#define IDMUX_API_SESSION_AUTH_H

#include "gateway/api/request.h"

/*
 * Sets the request's session and user, and calls `then`, at once if the session is in memory.
 * Without a valid session it ends the request instead. If the request already names a provider, the
 * session has to belong to that provider.
 */
void session_authenticate(struct api_request *request, handler_fn *then);

/* The same, but a session that ended because the vendor refused its user fails as that read did. */
void session_authenticate_for_read(struct api_request *request, handler_fn *then);

#endif
