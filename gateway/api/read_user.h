/* The steps that the routes which read one user share. */
#ifndef IDMUX_API_READ_USER_H
#define IDMUX_API_READ_USER_H

#include "gateway/api/request.h"
#include "gateway/users/read.h"

/* Ends the request with a route's reply. `fault` is set if `profile` is NULL. */
typedef void user_reply_fn(struct api_request *request, const struct profile *profile,
                           enum source source, const struct fault *fault);

/*
 * Reads the request's user. A profile that is in memory goes to `reply` at once. Otherwise
 * `on_read` is called later, with the request as its argument. If the read cannot be started, the
 * request fails and neither is called.
 */
void read_user(struct api_request *request, enum read_mode mode, user_reply_fn *reply,
               outcome_fn *on_read);

#endif
