/*
 * Carries out an operation at a vendor, whatever its protocol.
 *
 * A call first passes the provider's breaker and gets a slot from its limiter. An operation may
 * take several steps, such as a read and then a write. Each attempt at a step is counted in the
 * provider's rate limit and handed to the adapter's transport. A failed attempt is repeated where
 * that is safe (retry.h), and a result is checked before anyone believes it (verify.h).
 *
 * An operation that the adapter can answer by itself skips all of this but the check.
 */
#ifndef IDMUX_UPSTREAM_CALL_H
#define IDMUX_UPSTREAM_CALL_H

#include "gateway/config/config.h"

enum call_purpose {
    CALL_PLAIN,
    /* One of the many that a batch makes. It gives way to other calls. */
    CALL_BATCH,
    /*
     * The read that completes a login. The code is spent by then, so the gateway's own limits must
     * not refuse it. OP_LOGIN has reserved its place in the rate limit.
     */
    CALL_AFTER_LOGIN,
    /* A call of the breaker's health check whose failure decides nothing, as another follows. */
    CALL_FIRST_HEALTH_CHECK,
    /* The call of the health check whose failure opens the breaker. */
    CALL_HEALTH_CHECK,
};

/*
 * It is copied, but what it points to must live until the callback. The call takes the reference to
 * `op.carry`, and fills in `op.vendor` and `op.after_login`.
 */
struct vendor_call {
    const struct provider *provider;
    struct operation op;
    enum call_purpose purpose;
    int64_t reply_wait; /* for a request that is not repeatable; 0 means the provider's timeout */
};

/* The result is freed afterwards: to keep a member, take it and leave NULL. */
typedef void result_fn(void *arg, struct result *result);

/* Whether the provider can do this at all, and its adapter will take it. Sends nothing. */
bool upstream_accepts(const struct vendor_call *call, struct fault *fault);

void upstream_call(const struct vendor_call *call, result_fn *done, void *arg);

#endif
