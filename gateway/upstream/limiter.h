/* A provider's cap on calls in flight, and the queue behind it. All workers share them. */
#ifndef IDMUX_UPSTREAM_LIMITER_H
#define IDMUX_UPSTREAM_LIMITER_H

#include "gateway/config/config.h"

/* A free slot goes to the first waiting call of the first of these. */
enum priority {
    PRIORITY_URGENT, /* is never refused, and waits for as long as it takes */
    PRIORITY_NORMAL,
    /*
     * A caller can make the rest as slow or as many as it likes. Together they leave a quarter of
     * the slots and half of the queue to those above.
     */
    PRIORITY_PROXY,   /* takes half of the slots at most */
    PRIORITY_LISTING, /* likewise */
    PRIORITY_BATCH,
    PRIORITY_COUNT
};

enum admission { ADMISSION_GRANTED, ADMISSION_QUEUED, ADMISSION_REFUSED };

/* `granted` is false if the call has waited in vain. */
typedef void admission_fn(void *arg, bool granted);

/*
 * Asks for a slot. If the call is queued, `done` is called within `max_wait` milliseconds. Each
 * slot that is granted, at once or later, has to be given back with limiter_leave().
 */
enum admission limiter_enter(const struct provider *provider, enum priority priority,
                             int64_t max_wait, admission_fn *done, void *arg);
void limiter_leave(const struct provider *provider, enum priority priority);

int64_t limiter_in_flight(const struct provider *provider);

#endif
