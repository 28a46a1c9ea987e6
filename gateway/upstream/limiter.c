#include "gateway/upstream/limiter.h"

#include <pthread.h>
#include <sys/queue.h>

#include "gateway/base/loop.h"
#include "gateway/base/registry.h"

enum { QUEUE_MAX = 512 };

struct waiter {
    TAILQ_ENTRY(waiter) entry;
    const struct provider *provider;
    enum priority priority;
    bool granted; /* under the limiter's lock; then it is off the queue */
    struct loop *loop;
    struct event *timer;
    admission_fn *done;
    void *arg;
};

struct limiter {
    pthread_mutex_t lock; /* guards the rest */
    int64_t slots;        /* max_in_flight, as of the latest call */
    int64_t in_flight;
    int64_t in_flight_of[PRIORITY_COUNT];
    TAILQ_HEAD(, waiter) queues[PRIORITY_COUNT];
    size_t queued;
};

static void limiter_init(void *state)
{
    struct limiter *limiter = state;

    pthread_mutex_init(&limiter->lock, NULL);
    for (size_t i = 0; i < PRIORITY_COUNT; i++)
        TAILQ_INIT(&limiter->queues[i]);
}

static struct limiter *lock_limiter(const struct provider *provider)
{
    static struct registry limiters = {.size = sizeof(struct limiter), .init = limiter_init};
    struct limiter *limiter = registry_get(&limiters, provider->name);

    pthread_mutex_lock(&limiter->lock);
    return limiter;
}

static bool is_within_share(const struct limiter *limiter, enum priority priority)
{
    const int64_t *of = limiter->in_flight_of;
    int64_t low_priority = limiter->in_flight - of[PRIORITY_URGENT] - of[PRIORITY_NORMAL];

    return priority <= PRIORITY_NORMAL ||
           (low_priority < MAX(limiter->slots * 3 / 4, 1) &&
            (priority == PRIORITY_BATCH || of[priority] < MAX(limiter->slots / 2, 1)));
}

static bool take_slot(struct limiter *limiter, enum priority priority)
{
    if (limiter->in_flight >= limiter->slots || !is_within_share(limiter, priority))
        return false;

    limiter->in_flight++;
    limiter->in_flight_of[priority]++;
    return true;
}

static void dequeue(struct limiter *limiter, struct waiter *waiter)
{
    TAILQ_REMOVE(&limiter->queues[waiter->priority], waiter, entry);
    limiter->queued--;
}

static void wake(void *arg)
{
    struct waiter *waiter = arg;

    event_free(waiter->timer);
    waiter->done(waiter->arg, waiter->granted);
    mem_free(waiter);
    loop_release();
}

static void serve_queues(struct limiter *limiter)
{
    struct waiter *waiter;

    for (enum priority priority = 0; priority < PRIORITY_COUNT; priority++) {
        while ((waiter = TAILQ_FIRST(&limiter->queues[priority])) != NULL &&
               take_slot(limiter, priority)) {
            dequeue(limiter, waiter);
            waiter->granted = true;
            loop_post(waiter->loop, wake, waiter);
        }
    }
}

static void on_waited(evutil_socket_t fd, short what, void *arg)
{
    struct waiter *waiter = arg;
    struct limiter *limiter = lock_limiter(waiter->provider);
    bool granted = waiter->granted;

    if (!granted)
        dequeue(limiter, waiter);
    pthread_mutex_unlock(&limiter->lock);

    /* Otherwise wake() has been posted to this loop already. */
    if (!granted)
        wake(waiter);
}

static bool has_room(const struct limiter *limiter, enum priority priority)
{
    return priority == PRIORITY_URGENT ||
           limiter->queued < (priority > PRIORITY_NORMAL ? QUEUE_MAX / 2 : QUEUE_MAX);
}

enum admission limiter_enter(const struct provider *provider, enum priority priority,
                             int64_t max_wait, admission_fn *done, void *arg)
{
    struct limiter *limiter = lock_limiter(provider);
    enum admission admission = ADMISSION_REFUSED;

    /* A reload may have added slots, and those who wait come first. */
    limiter->slots = provider->max_in_flight;
    serve_queues(limiter);

    if (take_slot(limiter, priority)) {
        admission = ADMISSION_GRANTED;
    } else if (has_room(limiter, priority)) {
        struct waiter *waiter = NEW(struct waiter);

        *waiter = (struct waiter){
            .provider = provider,
            .priority = priority,
            .loop = loop_here(),
            .timer = evtimer_new(loop_base(), on_waited, waiter),
            .done = done,
            .arg = arg,
        };
        if (priority != PRIORITY_URGENT)
            timer_start(waiter->timer, max_wait);
        TAILQ_INSERT_TAIL(&limiter->queues[priority], waiter, entry);
        limiter->queued++;
        loop_hold();
        admission = ADMISSION_QUEUED;
    }
    pthread_mutex_unlock(&limiter->lock);
    return admission;
}

void limiter_leave(const struct provider *provider, enum priority priority)
{
    struct limiter *limiter = lock_limiter(provider);

    limiter->in_flight--;
    limiter->in_flight_of[priority]--;
    serve_queues(limiter);
    pthread_mutex_unlock(&limiter->lock);
}

int64_t limiter_in_flight(const struct provider *provider)
{
    struct limiter *limiter = lock_limiter(provider);
    int64_t in_flight = limiter->in_flight;

    pthread_mutex_unlock(&limiter->lock);
    return in_flight;
}
