/*
 * The health of Redis, for /readyz, the metrics and the log. The main thread inspects Redis
 * regularly, and any thread may ask for the result.
 */
#ifndef IDMUX_STORE_HEALTH_H
#define IDMUX_STORE_HEALTH_H

#include <stdbool.h>

/* On the main thread, after store_context_set(). */
void store_health_start(void);
void store_health_stop(void);

/* Whether heartbeats arrive and every primary serves its keys. It is always true without Redis. */
bool store_is_up(void);

/* Whether that has ever been so in this process. */
bool store_has_been_up(void);

/* Redis's maxmemory-policy as a metrics label, or REDIS_POLICY_UNKNOWN. */
const char *store_eviction_policy(void);

#endif
