#include "gateway/base/rate.h"

#include "gateway/base/mem.h"

static int64_t *count_of(struct rate_window *window, int64_t slice)
{
    return &window->counts[slice % (RATE_SLICES + 1)];
}

int64_t rate_take(struct rate_window *window, struct rate rate, int64_t calls, int64_t now)
{
    if (rate.count == 0)
        return 0;

    int64_t width = rate.period / RATE_SLICES, slice = now / width;

    if (window->period != rate.period || slice - window->slice > RATE_SLICES)
        *window = (struct rate_window){.period = rate.period, .slice = slice};

    while (window->slice < slice) {
        int64_t *reused = count_of(window, ++window->slice);

        window->total -= *reused;
        *reused = 0;
    }

    if (window->total + calls <= rate.count) {
        window->total += calls;
        *count_of(window, window->slice) += calls;
        return 0;
    }

    /* Each coming slice takes the place of the oldest one. */
    int64_t opening = window->slice, left = window->total;
    while (left + calls > rate.count)
        left -= *count_of(window, ++opening);
    return MAX(opening * width - now, 1);
}

void shared_window_init(void *state)
{
    pthread_mutex_init(&((struct shared_window *)state)->lock, NULL);
}

int64_t rate_take_named(struct registry *windows, const char *name, struct rate rate, int64_t calls,
                        int64_t now)
{
    struct shared_window *shared = registry_get(windows, name);

    pthread_mutex_lock(&shared->lock);
    int64_t wait = rate_take(&shared->window, rate, calls, now);
    pthread_mutex_unlock(&shared->lock);
    return wait;
}
