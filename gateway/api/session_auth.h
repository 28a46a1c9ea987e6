/* Who holds the session in X-User-Token. */
#ifndef IDMUX_API_SESSION_AUTH_H
#define IDMUX_API_SESSION_AUTH_H

#include "gateway/api/routes/handlers.h"

/*
 * Sets the request's user and calls `then`, at once if the session is in memory; or ends the
 * request. If the request has a provider already, the session has to be of that one.
 */
void session_authenticate(struct api_request *request, handler_fn *then);

#endif
