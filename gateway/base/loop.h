/*
 * One libevent loop a thread, and the only way that threads hand each other work.
 *
 * The rule for every asynchronous call in the gateway: it calls back exactly once, on the thread
 * that made it, and never before it has returned. Nothing is cancelled; everything has a deadline.
 */
#ifndef IDMUX_BASE_LOOP_H
#define IDMUX_BASE_LOOP_H

#include <stdint.h>

#include <event2/event.h>

struct loop;

typedef void loop_fn(void *arg);

/* NULL, with errno set, if the process is out of descriptors. */
struct loop *loop_new(void);
void loop_free(struct loop *loop);

/* Makes `loop` the calling thread's. All that follows but loop_post() acts on that loop. */
void loop_enter(struct loop *loop);
struct loop *loop_here(void);
struct event_base *loop_base(void);

/* Runs until loop_finish() has been called and nothing holds the loop any more. */
void loop_run(void);
void loop_finish(void);

/* Brackets work that will call back later, so that a finishing loop waits for it. */
void loop_hold(void);
void loop_release(void);

/* Runs `fn` on `loop`, in the order posted. From any thread. */
void loop_post(struct loop *loop, loop_fn *fn, void *arg);

/* Runs `fn` once the events of this turn have been handled. */
void loop_defer(loop_fn *fn, void *arg);

void loop_after(int64_t delay_ms, loop_fn *fn, void *arg);

/* A started timer that repeats until event_free(). It does not hold the loop. */
struct event *loop_ticker(int64_t period_ms, event_callback_fn fn, void *arg);

/* Starts or restarts a libevent timer. */
void timer_start(struct event *timer, int64_t delay_ms);

#endif
