/*
 * What keeps one provider's trouble from spreading, shared by all workers: a circuit breaker, the
 * pause that a 429 asked for, and a cap on calls in flight with a bounded queue behind it.
 */
#ifndef IDMUX_UPSTREAM_GUARD_H
#define IDMUX_UPSTREAM_GUARD_H

#include "gateway/base/loop.h"
#include "gateway/config/config.h"

enum admission {
    GUARD_ADMITTED,
    GUARD_QUEUED, /* `admitted` will be called */
    GUARD_REFUSED,
};

/* Each admission, at once or later, is ended by guard_leave(). */
enum admission guard_enter(const struct provider *provider, loop_fn *admitted, void *arg,
                           struct fault *fault);

/*
 * `outcome` is what the vendor's answer came to, or NULL if it was never asked; `asked_at_us` is
 * when, on the steady clock.
 */
void guard_leave(const struct provider *provider, const struct fault *outcome, int64_t asked_at_us);

/* True, with `fault` set, during a pause that the vendor has asked for. */
bool guard_is_paused(const struct provider *provider, struct fault *fault);

struct health {
    bool known; /* the vendor has been called */
    bool breaker_open;
    bool throttled;
    enum fault_code last_failure; /* FAULT_NONE if the last call got an answer */
    int64_t in_flight;
};

struct health guard_health(const struct provider *provider);

#endif
