/* Who holds the session in X-User-Token. */
#ifndef IDMUX_API_HOLDER_H
#define IDMUX_API_HOLDER_H

#include "gateway/api/handlers.h"

/*
 * Sets the visit's user and calls `then`, at once if the session is in memory; or ends the visit.
 * If the visit has a provider already, the session has to be of that one.
 */
void holder_identify(struct visit *visit, handler_fn *then);

#endif
