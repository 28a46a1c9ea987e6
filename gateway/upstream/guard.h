/* How a provider fares on this replica, by its breaker and its limiter. */
#ifndef IDMUX_UPSTREAM_GUARD_H
#define IDMUX_UPSTREAM_GUARD_H

#include "gateway/upstream/breaker.h"
#include "gateway/upstream/limiter.h"

static inline struct health guard_health(const struct provider *provider)
{
    struct health health = breaker_health(provider);

    health.in_flight = limiter_in_flight(provider);
    return health;
}

#endif
