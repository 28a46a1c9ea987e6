/* The steps that the routes which change something at a vendor share. */
#ifndef IDMUX_API_WRITE_USER_H
#define IDMUX_API_WRITE_USER_H

#include "gateway/api/request.h"
#include "gateway/upstream/call.h"

/* Ends the request with a route's reply to a write that has succeeded. */
typedef void written_fn(struct api_request *request, struct result *result);

/* Carries out `op` on the request's user. If that fails, it ends the request instead of `done`. */
void write_user(struct api_request *request, struct operation op, written_fn *done);

#endif
