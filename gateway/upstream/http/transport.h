/* Lets a command watch what the HTTP transport sends and gets. Nothing is scrubbed yet. */
#ifndef IDMUX_UPSTREAM_HTTP_TRANSPORT_H
#define IDMUX_UPSTREAM_HTTP_TRANSPORT_H

#include "adapters/common/http.h"

/* Is called once an attempt is over, before the adapter reads it. `reply` is NULL if none came. */
typedef void http_observer(const struct attempt *attempt, const struct vendor_request *request,
                           const struct vendor_reply *reply);

/* For a process with a single loop, before its first call. */
void http_transport_observe(http_observer *function);

#endif
