/* The design is described in call.h. A call goes from the bottom of this file to the top. */
#include "gateway/upstream/call.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/store/rate_limit.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/limiter.h"
#include "gateway/upstream/retry.h"
#include "gateway/upstream/scrub.h"
#include "gateway/upstream/verify.h"

enum { STEPS_MAX = 8, CLAIMS_LIFETIME_MIN_MS = 1000 };

struct running_call {
    struct vendor_call call;
    uint64_t topic;   /* for the breaker */
    bool queued_long; /* the queue has taken much of its time, so a timeout says little */
    bool applied;     /* an earlier step has changed something at the vendor */

    struct attempt attempt; /* the latest */
    int tries;              /* of the present step */
    int64_t sent_at_us;

    struct result result;
    result_fn *done;
    void *arg;
};

bool upstream_accepts(const struct vendor_call *call, struct fault *fault)
{
    const struct adapter *adapter = call->provider->adapter;
    struct operation op = call->op;

    if (!provider_can(call->provider, op.kind))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot %s.",
                         operation_description(op.kind));

    op.vendor = &call->provider->vendor;
    return adapter->transport->accepts(adapter, &op, fault);
}

static bool is_health_check(const struct vendor_call *call)
{
    return call->purpose == CALL_FIRST_HEALTH_CHECK || call->purpose == CALL_HEALTH_CHECK;
}

static enum priority priority_of(const struct vendor_call *call)
{
    if (call->purpose != CALL_PLAIN)
        return call->purpose == CALL_BATCH ? PRIORITY_BATCH : PRIORITY_URGENT;
    return call->op.kind == OP_PROXY  ? PRIORITY_PROXY
           : call->op.kind == OP_LIST ? PRIORITY_LISTING
                                      : PRIORITY_NORMAL;
}

/*
 * Anyone can cause a fetch of the keys, so it must not use up the provider's limits or sway its
 * breaker. The key cache bounds these calls instead.
 */
static bool bypasses_limits(const struct vendor_call *call)
{
    return call->op.kind == OP_KEYS;
}

static void deliver(void *arg)
{
    struct running_call *running = arg;

    running->done(running->arg, &running->result);
    config_release(running->call.provider->config);
    json_decref(running->call.op.carry);
    result_free(&running->result);
    mem_free(running);
}

/* Whether the gateway makes the call on its own behalf, with nothing in it that a caller chose. */
static bool is_own_call(const struct vendor_call *call)
{
    enum operation_kind kind = call->op.kind;

    return is_health_check(call) || kind == OP_APP_TOKEN || kind == OP_DISCOVER ||
           (kind == OP_REFRESH && call->op.subject == NULL);
}

static void log_outage(const struct running_call *running)
{
    const struct fault *fault = &running->result.fault;

    if (fault_is_outage(fault->code))
        log_event(running->result.token_rejected ? LOG_DEBUG : LOG_WARN, "provider %s: %s: %s: %s",
                  running->call.provider->name, operation_name(running->call.op.kind),
                  fault_name(fault->code), fault->detail);
}

static void report(const struct running_call *running)
{
    const struct provider *provider = running->call.provider;
    const struct operation *op = &running->call.op;
    const struct fault *fault = &running->result.fault;
    bool own = is_own_call(&running->call);
    bool conclusive = (own && running->call.purpose != CALL_FIRST_HEALTH_CHECK) ||
                      running->attempt.delivery == DELIVERY_FAILED;

    log_outage(running);
    if (fault->code == FAULT_PROVIDER_TIMEOUT && running->queued_long &&
        running->attempt.repeatable)
        return;

    /* Vendors limit tokens, listings, writes and other endpoints apart from the app's reads. */
    breaker_record(provider,
                   &(struct call_report){
                       .op = op,
                       .result = &running->result,
                       .topic = running->topic,
                       .sent_at_us = running->sent_at_us,
                       .conclusive = conclusive,
                       .spends_app_quota = own || op->kind == OP_READ || op->kind == OP_READ_MANY,
                   });
}

/* Ends a call that was admitted. */
static void finish(struct running_call *running)
{
    struct result *result = &running->result;

    if (result->fault.code != FAULT_NONE && !result->unchanged)
        result->fault.outcome_unknown |=
            running->applied || retry_outcome_is_unknown(&running->attempt);

    if (bypasses_limits(&running->call)) {
        log_outage(running);
    } else {
        if (running->attempt.delivery != DELIVERY_NOT_TRIED)
            report(running);
        limiter_leave(running->call.provider, priority_of(&running->call));
    }
    loop_defer(deliver, running);
}

static void try_step(void *arg);

/* False if the operation has no further step. */
static bool go_to_next_step(struct running_call *running)
{
    struct operation *op = &running->call.op;

    if (running->result.fault.code != FAULT_NONE || !running->result.again)
        return false;
    if (++op->step == STEPS_MAX)
        return fault_set_code(&running->result.fault, FAULT_PROVIDER_ERROR);

    json_decref(op->carry);
    op->carry = json_incref(running->result.carry);
    running->tries = 0;

    /* What follows a change, such as reading it back, is not left to the time that remains. */
    if (!running->attempt.repeatable) {
        running->applied = true;
        running->attempt.deadline = clock_steady() + running->call.provider->timeout;
    }
    loop_defer(try_step, running);
    return true;
}

/* Another call may have been told to pause meanwhile. Then this one keeps its own failure. */
static void on_retry_due(void *arg)
{
    struct running_call *running = arg;
    struct fault pause;

    if (breaker_is_paused(running->call.provider, running->topic, &pause))
        finish(running);
    else
        try_step(running);
}

static void count_attempt(const struct running_call *running)
{
    const char *provider = running->call.provider->name;
    const char *operation = operation_name(running->call.op.kind);
    const char *outcome = fault_name(running->result.fault.code);

    metrics_count(METRIC_VENDOR_CALLS, provider, operation, outcome);
    metrics_observe(METRIC_VENDOR_DURATION, provider, NULL, NULL,
                    clock_steady_us() - running->sent_at_us);
    log_event(LOG_DEBUG, "provider %s: %s: status %d: %s", provider, operation,
              running->attempt.status, outcome);
}

/* Makes what the adapter has returned fit to be handed on. */
static void check_result(struct running_call *running)
{
    const struct provider *provider = running->call.provider;
    struct result *result = &running->result;

    if (result->fault.code == FAULT_NONE && !result->needs_keys)
        verify_result(&running->call.op, result);
    if (result->fault.code != FAULT_NONE)
        scrub_fault(&result->fault, result->message, provider, &running->call.op);
    result->message = NULL;

    if (result->claims_only) {
        int64_t due = clock_wall() + MAX(provider->profile_ttl, CLAIMS_LIFETIME_MIN_MS);

        if (result->tokens.expires_at == 0 || result->tokens.expires_at > due)
            result->tokens.expires_at = due;
    }
}

static void on_attempted(void *arg)
{
    struct running_call *running = arg;

    if (running->attempt.delivery == DELIVERY_NOT_TRIED) {
        finish(running);
        return;
    }

    check_result(running);
    count_attempt(running);

    if (go_to_next_step(running))
        return;

    int64_t delay = retry_delay(&running->attempt, running->tries);
    if (delay >= 0 && !is_health_check(&running->call) && !bypasses_limits(&running->call))
        loop_after(delay, on_retry_due, running);
    else
        finish(running);
}

static void on_counted(void *arg, int64_t wait)
{
    struct running_call *running = arg;
    struct fault *fault = &running->result.fault;

    /* A retry that the rate limit refuses leaves the failure that led to it. */
    if (wait > 0 && running->tries > 0) {
        finish(running);
        return;
    }

    result_free(&running->result);
    running->attempt.delivery = DELIVERY_NOT_TRIED;
    running->tries++;

    if (wait > 0) {
        fault_set(fault, FAULT_RATE_LIMITED,
                  "The provider's rate_limit is used up. Try again after Retry-After.");
        fault_retry_after(fault, wait);
        finish(running);
    } else if (clock_steady() >= running->attempt.deadline) {
        fault_set_code(fault, FAULT_PROVIDER_TIMEOUT);
        finish(running);
    } else {
        running->sent_at_us = clock_steady_us();
        running->call.provider->adapter->transport->send(&running->attempt, on_attempted, running);
    }
}

/* How many calls the next attempt counts for in the provider's rate limit. */
static int64_t cost_of_attempt(const struct running_call *running)
{
    const struct vendor_call *call = &running->call;

    if (bypasses_limits(call) || (call->purpose == CALL_AFTER_LOGIN && running->tries == 0))
        return 0;
    if (call->op.step > 0 || running->tries > 0)
        return 1;
    return call->op.kind == OP_LOGIN && provider_can(call->provider, OP_READ_TOKEN) ? 2 : 1;
}

static void try_step(void *arg)
{
    struct running_call *running = arg;
    const struct provider *provider = running->call.provider;
    int64_t cost = cost_of_attempt(running);

    if (provider->rate_limit.count > 0 && cost > 0)
        shared_rate_take(provider->name, provider->rate_limit, cost, on_counted, running);
    else
        on_counted(running, 0);
}

static void on_dequeued(void *arg, bool granted)
{
    struct running_call *running = arg;
    const struct provider *provider = running->call.provider;
    struct fault *fault = &running->result.fault;
    int64_t now = clock_steady();

    if (!granted) {
        fault_set(fault, FAULT_PROVIDER_TIMEOUT,
                  "The call waited so long behind others to this provider that it was not sent. "
                  "Try again; if this lasts, raise max_in_flight.");
        deliver(running);
    } else if (priority_of(&running->call) == PRIORITY_URGENT) {
        running->attempt.deadline = now + provider->timeout;
        try_step(running);
    } else if (breaker_is_paused(provider, running->topic, fault)) {
        finish(running);
    } else {
        running->queued_long = running->attempt.deadline - now < provider->timeout * 3 / 4;
        try_step(running);
    }
}

static enum admission admit(struct running_call *running)
{
    const struct provider *provider = running->call.provider;
    enum priority priority = priority_of(&running->call);
    struct fault *fault = &running->result.fault;

    if (bypasses_limits(&running->call))
        return ADMISSION_GRANTED;
    if (priority != PRIORITY_URGENT && !breaker_allows(provider, running->topic, fault))
        return ADMISSION_REFUSED;

    enum admission admission =
        limiter_enter(provider, priority, provider->timeout * 3 / 4, on_dequeued, running);
    if (admission == ADMISSION_REFUSED) {
        fault_set(fault, FAULT_OVERLOADED,
                  "Too many calls are waiting for this provider. Try again shortly.");
        fault->retry_after = 1;
    }
    return admission;
}

static bool answer_locally(struct running_call *running)
{
    const struct adapter *adapter = running->call.provider->adapter;

    if (adapter->answer == NULL || !adapter->answer(&running->call.op, &running->result))
        return false;
    check_result(running);
    log_outage(running);
    return true;
}

void upstream_call(const struct vendor_call *call, result_fn *done, void *arg)
{
    const struct provider *provider = call->provider;
    struct running_call *running = NEW(struct running_call);

    running->call = *call;
    running->call.op.vendor = &provider->vendor;
    running->call.op.after_login = call->purpose == CALL_AFTER_LOGIN;
    running->topic = breaker_topic(&call->op);
    running->attempt = (struct attempt){
        .provider = provider,
        .op = &running->call.op,
        .result = &running->result,
        .deadline = clock_steady() + provider->timeout,
        /* Cutting this wait short would lose a code, a refresh token or a write's outcome. */
        .reply_wait = MAX(call->reply_wait, provider->timeout),
    };
    running->done = done;
    running->arg = arg;
    config_hold(provider->config);

    if (!upstream_accepts(&running->call, &running->result.fault) || answer_locally(running)) {
        loop_defer(deliver, running);
        return;
    }

    enum admission admission = admit(running);
    if (admission == ADMISSION_GRANTED)
        try_step(running);
    else if (admission == ADMISSION_REFUSED)
        loop_defer(deliver, running);
}
