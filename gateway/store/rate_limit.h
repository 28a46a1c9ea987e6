/* A rate limit that the replicas share. While Redis is down, each enforces it separately. */
#ifndef IDMUX_STORE_RATE_LIMIT_H
#define IDMUX_STORE_RATE_LIMIT_H

#include "gateway/base/rate.h"

/* `wait` is 0 if the calls were counted, else the milliseconds until they might be. */
typedef void shared_rate_fn(void *arg, int64_t wait);

/* Counts all of the calls or none. `name` is a metrics label. */
void shared_rate_take(const char *name, struct rate rate, int64_t calls, shared_rate_fn *done,
                      void *arg);

#endif
