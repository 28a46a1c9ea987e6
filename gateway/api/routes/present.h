/* A profile as a reply. Each of these ends the request. */
#ifndef IDMUX_API_ROUTES_PRESENT_H
#define IDMUX_API_ROUTES_PRESENT_H

#include "gateway/api/request.h"
#include "gateway/users/read.h"

/* `fault` is set if `profile` is NULL. */
typedef void present_fn(struct api_request *request, const struct profile *profile,
                        enum source source, const struct fault *fault);

/* As JSON, or 304. */
present_fn present_user;

/* As the X-User-* headers of forward-auth. */
present_fn present_identity;

#endif
