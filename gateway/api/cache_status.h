/* Tells the caller and the access log where a profile came from. */
#ifndef IDMUX_API_CACHE_STATUS_H
#define IDMUX_API_CACHE_STATUS_H

#include "gateway/api/request.h"
#include "gateway/cache/flight.h"
#include "gateway/profiles/profile.h"

/* Adds the Cache-Status header (RFC 9211), and also Age unless `profile` is NULL. */
void cache_status_add(struct api_request *request, const struct profile *profile,
                      enum source source);

#endif
