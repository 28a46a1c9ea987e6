/* What a failed attempt allows: whether to try again, and whether it may have changed something. */
#ifndef IDMUX_UPSTREAM_RETRY_H
#define IDMUX_UPSTREAM_RETRY_H

#include "adapters/transport.h"

/* The milliseconds to wait before the next try, or -1 if there should be none. */
int64_t retry_delay(const struct attempt *attempt, int tries_so_far);

/* Whether the vendor may have carried out a request that is not repeatable, though it failed. */
bool retry_outcome_is_unknown(const struct attempt *attempt);

#endif
