/*
 * Reads that are made together. Those that the caches cannot answer go to each vendor in as few
 * calls as it allows, a few at a time.
 *
 * One broken record can fail a call for many ids. Such a call is made again in halves, and so on,
 * until the failure is that of a read by id.
 */
#ifndef IDMUX_USERS_BATCH_H
#define IDMUX_USERS_BATCH_H

#include "gateway/tokens/call.h"

struct gathering;

/* A read that needs the vendor. The gathering borrows it until `done`, which gets OP_READ's result.
 */
struct wanted {
    struct wanted *next;
    const struct provider *provider;
    const char *subject;
    void (*done)(struct wanted *wanted, struct result *result);
    size_t group_max; /* 0, or the most ids that its next call may be for */
};

/* It frees itself once it has been closed and every read is done. */
struct gathering *gathering_open(void);
void gathering_close(struct gathering *gathering);

/* Announces a read, which later arrives: with NULL if the vendor is not needed after all. */
void gathering_expect(struct gathering *gathering);
void gathering_arrive(struct gathering *gathering, struct wanted *wanted);

#endif
