/*
 * A provider's circuit breaker, and the pauses that its 429s ask for. All workers share them.
 *
 * A failed call proves little, since a vendor may give 500 for one broken record. So after five
 * failures in a row the gateway makes calls of its own, the health check, and the breaker opens
 * only if those fail too. Whatever callers send, they cannot open it for a vendor that works. No
 * check is needed when a failure cannot be a caller's doing, as when no connection can be made.
 *
 * In the same way a 429 may be meant for one busy user. Unless it is for a call that spends the
 * app's own quota, it pauses only the call's topic, such as "read the user of this token".
 *
 * An open breaker lets one call through each second, and any answer closes it.
 */
#ifndef IDMUX_UPSTREAM_BREAKER_H
#define IDMUX_UPSTREAM_BREAKER_H

#include "gateway/config/config.h"

/* Calls have the same topic if they ask the same thing about the same user, token or code. */
uint64_t breaker_topic(const struct operation *op);

/* Two different users whom the vendor has served, the latest first. Either may be empty. */
struct served_users {
    char subjects[2][SUBJECT_MAX + 1];
};

/* How a call to the vendor has ended. */
struct call_report {
    const struct operation *op;
    const struct result *result;
    uint64_t topic;
    int64_t sent_at_us;    /* on the steady clock */
    bool conclusive;       /* a failure cannot be due to anything that a caller chose */
    bool spends_app_quota; /* a 429 pauses the whole provider, and not only this topic */
};

/* False, with `fault` set, if the breaker is open or the call would break a pause. */
bool breaker_allows(const struct provider *provider, uint64_t topic, struct fault *fault);

/* True, with `fault` set, during a pause. For a call that the breaker has allowed earlier. */
bool breaker_is_paused(const struct provider *provider, uint64_t topic, struct fault *fault);

void breaker_record(const struct provider *provider, const struct call_report *report);

/* True if a health check is due. The caller then makes it, and calls breaker_end_check(). */
bool breaker_begin_check(const struct provider *provider, struct served_users *served);
void breaker_end_check(const struct provider *provider);

struct provider_health {
    bool known; /* the vendor has been called */
    bool breaker_open;
    bool throttled;
    enum fault_code last_failure; /* FAULT_NONE if the last call got an answer */
};

struct provider_health breaker_health(const struct provider *provider);

#endif
