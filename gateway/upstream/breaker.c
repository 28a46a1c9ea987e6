#include "gateway/upstream/breaker.h"

#include <pthread.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/registry.h"
#include "gateway/base/text.h"

enum {
    FAILURES_TO_OPEN = 5,
    TRIAL_PERIOD_MS = 1000, /* between the calls that an open breaker lets through */
    CHECK_PERIOD_MS = 1000,
    PAUSE_MAX_SECONDS = 300,
    TOPIC_PAUSES = 256,
};

/* Times are on the steady clock. */
struct breaker {
    pthread_mutex_t lock; /* guards the rest */
    struct provider_health health;

    /* The failures since the last answer. */
    int failures;
    bool outage_proven;  /* one of them was conclusive */
    int64_t answered_us; /* when the latest call that got an answer was sent */
    int64_t trial_at;

    bool checking;
    int64_t check_at;
    struct served_users served;

    int64_t paused_until;
    /* By hash. A pause that another one displaces ends early, and costs one more 429. */
    struct topic_pause {
        uint64_t topic;
        int64_t until;
    } topic_pauses[TOPIC_PAUSES];
};

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return text ? quick_hash(text, strlen(text), seed) : seed;
}

uint64_t breaker_topic(const struct operation *op)
{
    const struct proxied *proxied = op->proxied;

    if (proxied != NULL)
        return quick_hash(buf_text(proxied->body), proxied->body->len,
                          hash_text(proxied->target, 0));
    if (op->subject != NULL || op->subjects != NULL)
        return hash_text(op->subject ? op->subject : op->subjects[0], op->kind);
    return hash_text(op->kind == OP_LOGIN ? json_get_text(op->body, "code") : op->user_token,
                     op->kind);
}

static void breaker_init(void *state)
{
    pthread_mutex_init(&((struct breaker *)state)->lock, NULL);
}

static struct breaker *lock_breaker(const struct provider *provider)
{
    static struct registry breakers = {.size = sizeof(struct breaker), .init = breaker_init};
    struct breaker *breaker = registry_get(&breakers, provider->name);

    pthread_mutex_lock(&breaker->lock);
    return breaker;
}

static bool is_paused(const struct breaker *breaker, uint64_t topic, int64_t now,
                      struct fault *fault)
{
    const struct topic_pause *own = &breaker->topic_pauses[topic % TOPIC_PAUSES];
    int64_t until = MAX(breaker->paused_until, own->topic == topic ? own->until : 0);

    if (now >= until)
        return false;
    fault_set_code(fault, FAULT_RATE_LIMITED);
    fault_retry_after(fault, until - now);
    return true;
}

bool breaker_is_paused(const struct provider *provider, uint64_t topic, struct fault *fault)
{
    struct breaker *breaker = lock_breaker(provider);
    bool paused = is_paused(breaker, topic, clock_steady(), fault);

    pthread_mutex_unlock(&breaker->lock);
    return paused;
}

bool breaker_allows(const struct provider *provider, uint64_t topic, struct fault *fault)
{
    struct breaker *breaker = lock_breaker(provider);
    int64_t now = clock_steady();
    bool allowed = !is_paused(breaker, topic, now, fault);

    if (allowed && breaker->health.breaker_open && now < breaker->trial_at) {
        allowed = fault_set(
            fault, FAULT_PROVIDER_UNAVAILABLE,
            "The provider keeps failing, so its circuit breaker is open. Try again shortly.");
        fault_retry_after(fault, breaker->trial_at - now);
    }
    if (allowed)
        breaker->trial_at = now + TRIAL_PERIOD_MS;
    pthread_mutex_unlock(&breaker->lock);
    return allowed;
}

static void record_pause(struct breaker *breaker, const struct call_report *report, int64_t now)
{
    struct topic_pause *own = &breaker->topic_pauses[report->topic % TOPIC_PAUSES];
    int64_t until = now + SECONDS(MIN(report->result->fault.retry_after, PAUSE_MAX_SECONDS));

    if (report->spends_app_quota)
        breaker->paused_until = MAX(breaker->paused_until, until);
    else if (own->topic != report->topic || own->until < until)
        *own = (struct topic_pause){report->topic, until};
}

static void remember_user(struct served_users *served, const json_t *user)
{
    const char *subject = json_get_text(user, "subject");

    if (subject == NULL || user_why_unreadable(user) != NULL ||
        text_is(subject, served->subjects[0]))
        return;
    text_copy(served->subjects[1], sizeof(served->subjects[1]), served->subjects[0]);
    text_copy(served->subjects[0], sizeof(served->subjects[0]), subject);
}

/* The record of a user whom a failed call was about may have broken since it was served. */
static void forget_users(struct served_users *served, const struct operation *op)
{
    for (size_t i = 0; i < COUNT_OF(served->subjects); i++) {
        char *subject = served->subjects[i];

        if (text_is(op->subject, subject) ||
            (op->subjects != NULL && text_index(op->subjects, subject) >= 0))
            subject[0] = '\0';
    }
}

static void record_failure(struct breaker *breaker, const struct call_report *report)
{
    breaker->failures = MIN(breaker->failures + 1, FAILURES_TO_OPEN);
    breaker->outage_proven |= report->conclusive;
    forget_users(&breaker->served, report->op);
}

static void record_answer(struct breaker *breaker, const struct call_report *report)
{
    breaker->failures = 0;
    breaker->outage_proven = false;
    breaker->answered_us = MAX(breaker->answered_us, report->sent_at_us);
    if (report->result->fault.code != FAULT_NONE)
        return;

    remember_user(&breaker->served, report->result->user);
    for (size_t i = 0; i < COUNT_OF(breaker->served.subjects); i++)
        remember_user(&breaker->served, json_array_get(report->result->users, i));
}

static void record(struct breaker *breaker, const char *name, const struct call_report *report)
{
    enum fault_code code = report->result->fault.code;
    bool was_open = breaker->health.breaker_open;
    int64_t now = clock_steady();

    /* Calls left hanging by an outage that is over must not open the breaker again. */
    if (code == FAULT_PROVIDER_TIMEOUT && report->sent_at_us < breaker->answered_us)
        return;

    if (code == FAULT_RATE_LIMITED)
        record_pause(breaker, report, now);

    /*
     * Repeated 429s on topics may be meant for the whole app, which the health check will show. A
     * reply that cannot be read counts as an answer, since the vendor is at least there.
     */
    if (code == FAULT_PROVIDER_UNAVAILABLE || code == FAULT_PROVIDER_TIMEOUT ||
        (code == FAULT_RATE_LIMITED && !report->spends_app_quota))
        record_failure(breaker, report);
    else
        record_answer(breaker, report);

    breaker->health.known = true;
    breaker->health.last_failure = fault_is_outage(code) ? code : FAULT_NONE;
    breaker->health.breaker_open = breaker->failures == FAILURES_TO_OPEN && breaker->outage_proven;

    if (breaker->health.breaker_open && !was_open) {
        breaker->trial_at = now + TRIAL_PERIOD_MS;
        log_event(LOG_WARN, "provider %s: circuit breaker opened", name);
    } else if (was_open && !breaker->health.breaker_open) {
        log_event(LOG_INFO, "provider %s: circuit breaker closed", name);
    }
}

void breaker_record(const struct provider *provider, const struct call_report *report)
{
    struct breaker *breaker = lock_breaker(provider);

    record(breaker, provider->name, report);
    pthread_mutex_unlock(&breaker->lock);
}

/* Checks go on while the breaker is open, or calls that always fail could take every trial. */
bool breaker_begin_check(const struct provider *provider, struct served_users *served)
{
    struct breaker *breaker = lock_breaker(provider);
    int64_t now = clock_steady();
    bool due = breaker->failures == FAILURES_TO_OPEN && !breaker->checking &&
               now >= breaker->check_at && now >= breaker->paused_until;

    if (due) {
        breaker->checking = true;
        breaker->check_at = now + CHECK_PERIOD_MS;
        *served = breaker->served;
    }
    pthread_mutex_unlock(&breaker->lock);
    return due;
}

void breaker_end_check(const struct provider *provider)
{
    struct breaker *breaker = lock_breaker(provider);

    breaker->checking = false;
    pthread_mutex_unlock(&breaker->lock);
}

struct provider_health breaker_health(const struct provider *provider)
{
    struct breaker *breaker = lock_breaker(provider);
    struct provider_health health = breaker->health;

    health.throttled = clock_steady() < breaker->paused_until;
    pthread_mutex_unlock(&breaker->lock);
    return health;
}
