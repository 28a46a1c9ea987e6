/*
 * A sliding-window limit of at most N calls in any period, in constant space. The period is cut
 * into slices, and a call is allowed while the slices that overlap the last period hold fewer than
 * N. That never allows too many, but wastes up to one slice (5%) of a saturated limit.
 */
#ifndef IDMUX_BASE_RATE_H
#define IDMUX_BASE_RATE_H

#include <pthread.h>
#include <stdint.h>

#include "gateway/base/registry.h"

enum { RATE_SLICES = 20 };

struct rate {
    int64_t count; /* 0: no limit */
    int64_t period;
};

/* Zeroed is empty. Its owner does the locking. */
struct rate_window {
    int64_t period; /* that the counts were taken under */
    int64_t slice;  /* the newest one counted */
    int64_t total;
    int64_t counts[RATE_SLICES + 1];
};

/*
 * Counts so many calls and returns 0, or returns the milliseconds until they would all be let in.
 * `calls` is no more than the rate's count.
 */
int64_t rate_take(struct rate_window *window, struct rate rate, int64_t calls, int64_t now);

struct shared_window {
    pthread_mutex_t lock;
    struct rate_window window;
};

void shared_window_init(void *state);

/* Initializes a static registry that holds a window for each name. */
#define RATE_WINDOWS                                                                               \
    {                                                                                              \
        .size = sizeof(struct shared_window), .init = shared_window_init                           \
    }

/* The same on the window of `name` in such a registry. From any thread. */
int64_t rate_take_named(struct registry *windows, const char *name, struct rate rate, int64_t calls,
                        int64_t now);

#endif
