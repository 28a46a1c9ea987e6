/* A rate limit that the replicas share. While Redis is away, each keeps to it by itself. */
#ifndef IDMUX_STORE_BUDGET_H
#define IDMUX_STORE_BUDGET_H

#include "gateway/base/rate.h"

/* `wait` is 0 if the call was counted, else the milliseconds until one would be. */
typedef void budget_fn(void *arg, int64_t wait);

/* `name` is a metrics label. */
void budget_take(const char *name, struct rate rate, budget_fn *done, void *arg);

#endif
