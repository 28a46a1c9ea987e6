#ifndef IDMUX_API_ROUTES_WRITE_H
#define IDMUX_API_ROUTES_WRITE_H

#include "gateway/api/request.h"
#include "gateway/upstream/call.h"

/* Carries `op` out on the request's user. Ends the request if that fails; else `done` has to. */
void write_user(struct api_request *request, struct operation op,
                void (*done)(struct api_request *request, struct result *result));

#endif
