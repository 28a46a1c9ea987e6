#include "gateway/upstream/retry.h"

#include "gateway/base/clock.h"
#include "gateway/base/crypto.h"

enum { TRIES_MAX = 3, BACKOFF_MS = 40 };

int64_t retry_delay(const struct attempt *attempt, int tries_so_far)
{
    const struct fault *fault = &attempt->result->fault;
    bool harmless = attempt->repeatable || attempt->delivery == DELIVERY_FAILED;

    /* A vendor that names a time to come back does not mean within this call's timeout. */
    if (fault->code != FAULT_PROVIDER_UNAVAILABLE || fault->retry_after > 0 || !harmless ||
        tries_so_far >= TRIES_MAX)
        return -1;

    /* At random, so that calls which failed together do not come back together. */
    int64_t ceiling = (int64_t)BACKOFF_MS << tries_so_far;
    int64_t delay = random_between(ceiling / 4, ceiling);

    return clock_steady() + delay * 2 < attempt->deadline ? delay : -1;
}

/* Only a refusal shows that a request which may have reached the vendor was not carried out. */
bool retry_outcome_is_unknown(const struct attempt *attempt)
{
    enum fault_code code = attempt->result->fault.code;

    return attempt->delivery == DELIVERY_POSSIBLE && !attempt->repeatable &&
           (code == FAULT_PROVIDER_ERROR || code == FAULT_PROVIDER_UNAVAILABLE ||
            code == FAULT_PROVIDER_TIMEOUT);
}
