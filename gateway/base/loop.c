#include "gateway/base/loop.h"

#include <pthread.h>
#include <stdbool.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "gateway/base/mem.h"

struct task {
    STAILQ_ENTRY(task) link;
    loop_fn *fn;
    void *arg;
};

STAILQ_HEAD(task_queue, task);

struct loop {
    struct event_base *base;
    size_t holds;
    bool finishing;

    struct task_queue deferred;
    struct event *deferred_event;

    pthread_mutex_t lock; /* protects `posted` */
    struct task_queue posted;
    int wakeup_fd;
    struct event *wakeup_event;
};

static _Thread_local struct loop *here;

static struct task *task_new(loop_fn *fn, void *arg)
{
    struct task *task = mem_alloc(sizeof(*task));

    *task = (struct task){.fn = fn, .arg = arg};
    return task;
}

/* Each task holds the loop from when it is queued on its own thread until it has run. */
static void task_run(struct task *task)
{
    task->fn(task->arg);
    mem_free(task);
    loop_release();
}

static void run_deferred(evutil_socket_t fd, short what, void *arg)
{
    struct loop *loop = arg;
    struct task *task = STAILQ_FIRST(&loop->deferred);

    STAILQ_INIT(&loop->deferred);
    while (task != NULL) {
        struct task *next = STAILQ_NEXT(task, link);

        task_run(task);
        task = next;
    }
}

static void defer_task(struct loop *loop, struct task *task)
{
    if (STAILQ_EMPTY(&loop->deferred))
        event_active(loop->deferred_event, 0, 0);
    STAILQ_INSERT_TAIL(&loop->deferred, task, link);
    loop->holds++;
}

static void on_wakeup(evutil_socket_t fd, short what, void *arg)
{
    struct loop *loop = arg;
    struct task *task;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    pthread_mutex_lock(&loop->lock);
    while ((task = STAILQ_FIRST(&loop->posted)) != NULL) {
        STAILQ_REMOVE_HEAD(&loop->posted, link);
        defer_task(loop, task);
    }
    pthread_mutex_unlock(&loop->lock);
}

struct loop *loop_new(void)
{
    int wakeup_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    struct event_base *base = wakeup_fd >= 0 ? event_base_new() : NULL;

    if (base == NULL) {
        if (wakeup_fd >= 0)
            close(wakeup_fd);
        return NULL;
    }

    struct loop *loop = NEW(struct loop);
    loop->base = base;
    loop->wakeup_fd = wakeup_fd;
    STAILQ_INIT(&loop->deferred);
    STAILQ_INIT(&loop->posted);
    pthread_mutex_init(&loop->lock, NULL);
    loop->deferred_event = event_new(base, -1, 0, run_deferred, loop);
    loop->wakeup_event = event_new(base, wakeup_fd, EV_READ | EV_PERSIST, on_wakeup, loop);
    event_add(loop->wakeup_event, NULL);
    return loop;
}

void loop_free(struct loop *loop)
{
    event_free(loop->deferred_event);
    event_free(loop->wakeup_event);
    event_base_free(loop->base);
    close(loop->wakeup_fd);
    pthread_mutex_destroy(&loop->lock);
    mem_free(loop);
}

void loop_enter(struct loop *loop)
{
    here = loop;
}

struct loop *loop_here(void)
{
    return here;
}

struct event_base *loop_base(void)
{
    return here->base;
}

void loop_run(void)
{
    while (!here->finishing || here->holds > 0)
        event_base_loop(here->base, EVLOOP_ONCE);
    here->finishing = false;
}

void loop_finish(void)
{
    here->finishing = true;
}

void loop_hold(void)
{
    here->holds++;
}

void loop_release(void)
{
    here->holds--;
}

void loop_post(struct loop *loop, loop_fn *fn, void *arg)
{
    struct task *task = task_new(fn, arg);

    if (loop == here) {
        defer_task(loop, task);
        return;
    }

    /* Signal under the lock, because once the task is seen, the loop may finish and be freed. */
    pthread_mutex_lock(&loop->lock);
    if (STAILQ_EMPTY(&loop->posted))
        eventfd_write(loop->wakeup_fd, 1);
    STAILQ_INSERT_TAIL(&loop->posted, task, link);
    pthread_mutex_unlock(&loop->lock);
}

void loop_defer(loop_fn *fn, void *arg)
{
    defer_task(here, task_new(fn, arg));
}

static struct timeval timeval_of(int64_t ms)
{
    ms = MAX(ms, 0);
    return (struct timeval){.tv_sec = ms / 1000, .tv_usec = ms % 1000 * 1000};
}

static void on_due(evutil_socket_t fd, short what, void *task)
{
    task_run(task);
}

void loop_after(int64_t delay_ms, loop_fn *fn, void *arg)
{
    struct timeval delay = timeval_of(delay_ms);

    loop_hold();
    event_base_once(here->base, -1, EV_TIMEOUT, on_due, task_new(fn, arg), &delay);
}

struct event *loop_ticker(int64_t period_ms, event_callback_fn fn, void *arg)
{
    struct event *ticker = event_new(here->base, -1, EV_PERSIST, fn, arg);

    timer_start(ticker, period_ms);
    return ticker;
}

void timer_start(struct event *timer, int64_t delay_ms)
{
    struct timeval delay = timeval_of(delay_ms);

    event_add(timer, &delay);
}
