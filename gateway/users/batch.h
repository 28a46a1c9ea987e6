/*
 * Reads many users at once. The batch first waits until the caches have answered what they can.
 * The rest go to each vendor in as few calls as it allows, a few calls at a time.
 *
 * One broken record can fail a call for many ids. Such a call is made again in halves, and so on,
 * until the failure is that of a read by id.
 */
#ifndef IDMUX_USERS_BATCH_H
#define IDMUX_USERS_BATCH_H

#include "gateway/profiles/cache.h"

struct read_batch;

struct read_batch *read_batch_new(void);

/* As users_read(). */
void read_batch_add(struct read_batch *batch, const struct provider *provider, const char *subject,
                    enum read_mode mode, outcome_fn *done, void *arg);

/* Says that no more reads will be added. The batch frees itself when all of them are done. */
void read_batch_run(struct read_batch *batch);

#endif
