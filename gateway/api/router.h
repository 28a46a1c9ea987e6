/* The API's entry point: finds the route, checks the caller and the input, and runs the handler. */
#ifndef IDMUX_API_ROUTER_H
#define IDMUX_API_ROUTER_H

#include "gateway/config/config.h"
#include "gateway/http/request.h"

/* `config` need only last for this call. */
void router_handle(struct http_request *http, struct config *config);

#endif
