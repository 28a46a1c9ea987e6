#include "gateway/upstream/guard.h"

#include <pthread.h>
#include <sys/queue.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/registry.h"

enum {
    FAILURES_TO_OPEN = 5,
    TRIAL_PERIOD_MS = 1000, /* an open breaker lets one call through this often */
    PAUSE_MAX_SECONDS = 300,
    QUEUE_MAX = 512,
};

struct waiter {
    STAILQ_ENTRY(waiter) next;
    struct loop *loop;
    loop_fn *admitted;
    void *arg;
};

struct guard {
    pthread_mutex_t lock; /* guards the rest */
    struct health health;
    int failures;        /* in a row */
    int64_t answered_us; /* when the latest call that got an answer was sent */
    int64_t trial_at;
    int64_t paused_until;
    STAILQ_HEAD(, waiter) queue;
    size_t queued;
};

static void guard_init(void *state)
{
    struct guard *guard = state;

    pthread_mutex_init(&guard->lock, NULL);
    STAILQ_INIT(&guard->queue);
}

static struct guard *lock_guard(const struct provider *provider)
{
    static struct registry guards = {.size = sizeof(struct guard), .init = guard_init};
    struct guard *guard = registry_get(&guards, provider->name);

    pthread_mutex_lock(&guard->lock);
    return guard;
}

static bool is_paused(const struct guard *guard, int64_t now, struct fault *fault)
{
    if (now >= guard->paused_until)
        return false;
    fault_set_code(fault, FAULT_RATE_LIMITED);
    fault_retry_after(fault, guard->paused_until - now);
    return true;
}

static bool lets_through(struct guard *guard, struct fault *fault)
{
    int64_t now = clock_steady();

    if (is_paused(guard, now, fault))
        return false;
    if (guard->health.breaker_open && now < guard->trial_at) {
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider keeps failing, so its circuit breaker is open. Try again shortly.");
        fault_retry_after(fault, guard->trial_at - now);
        return false;
    }
    if (guard->queued >= QUEUE_MAX) {
        fault_set(fault, FAULT_OVERLOADED,
                  "Too many calls are waiting for this provider. Try again shortly.");
        fault->retry_after = 1;
        return false;
    }
    guard->trial_at = now + TRIAL_PERIOD_MS;
    return true;
}

static void wake(void *arg)
{
    struct waiter *waiter = arg;

    waiter->admitted(waiter->arg);
    mem_free(waiter);
    loop_release();
}

/* A waiter has no timer: each call ahead of it began earlier, and ends by its own deadline. */
enum admission guard_enter(const struct provider *provider, loop_fn *admitted, void *arg,
                           struct fault *fault)
{
    struct guard *guard = lock_guard(provider);
    enum admission admission = GUARD_ADMITTED;

    if (!lets_through(guard, fault)) {
        admission = GUARD_REFUSED;
    } else if (guard->health.in_flight < provider->max_in_flight) {
        guard->health.in_flight++;
    } else {
        struct waiter *waiter = NEW(struct waiter);

        *waiter = (struct waiter){{NULL}, loop_here(), admitted, arg};
        STAILQ_INSERT_TAIL(&guard->queue, waiter, next);
        guard->queued++;
        loop_hold();
        admission = GUARD_QUEUED;
    }
    pthread_mutex_unlock(&guard->lock);
    return admission;
}

/* An unreadable reply is left out of the count: one user's odd data must not shut out the rest. */
static void learn(struct guard *guard, const char *name, const struct fault *outcome,
                  int64_t asked_at_us)
{
    bool failed =
        outcome->code == FAULT_PROVIDER_UNAVAILABLE || outcome->code == FAULT_PROVIDER_TIMEOUT;
    bool was_open = guard->health.breaker_open;
    int64_t now = clock_steady();

    /* Calls left hanging by an outage that is over must not open the breaker again. */
    if (outcome->code == FAULT_PROVIDER_TIMEOUT && asked_at_us < guard->answered_us)
        return;
    if (!failed)
        guard->answered_us = MAX(guard->answered_us, asked_at_us);

    guard->failures = failed ? MIN(guard->failures + 1, FAILURES_TO_OPEN) : 0;
    guard->health.known = true;
    guard->health.breaker_open = guard->failures == FAILURES_TO_OPEN;
    guard->health.last_failure = fault_is_outage(outcome->code) ? outcome->code : FAULT_NONE;

    if (outcome->code == FAULT_RATE_LIMITED)
        guard->paused_until =
            MAX(guard->paused_until, now + SECONDS(MIN(outcome->retry_after, PAUSE_MAX_SECONDS)));

    if (guard->health.breaker_open && !was_open) {
        guard->trial_at = now + TRIAL_PERIOD_MS;
        log_event(LOG_WARN, "provider %s: circuit breaker opened", name);
    } else if (was_open && !guard->health.breaker_open) {
        log_event(LOG_INFO, "provider %s: circuit breaker closed", name);
    }
}

void guard_leave(const struct provider *provider, const struct fault *outcome, int64_t asked_at_us)
{
    struct guard *guard = lock_guard(provider);
    struct waiter *waiter = STAILQ_FIRST(&guard->queue);

    if (outcome != NULL)
        learn(guard, provider->name, outcome, asked_at_us);

    if (waiter == NULL || guard->health.in_flight > provider->max_in_flight) {
        guard->health.in_flight--;
    } else {
        STAILQ_REMOVE_HEAD(&guard->queue, next);
        guard->queued--;
        loop_post(waiter->loop, wake, waiter);
    }
    pthread_mutex_unlock(&guard->lock);
}

bool guard_is_paused(const struct provider *provider, struct fault *fault)
{
    struct guard *guard = lock_guard(provider);
    bool paused = is_paused(guard, clock_steady(), fault);

    pthread_mutex_unlock(&guard->lock);
    return paused;
}

struct health guard_health(const struct provider *provider)
{
    struct guard *guard = lock_guard(provider);
    struct health health = guard->health;

    health.throttled = clock_steady() < guard->paused_until;
    pthread_mutex_unlock(&guard->lock);
    return health;
}
