/*
 * How replicas tell each other to drop a key from memory: Redis Pub/Sub, which loses what a
 * subscriber is not there to hear. So each replica also publishes a numbered heartbeat. While it
 * hears every one of its own in time it has missed nothing; after any gap it drops all it holds.
 */
#ifndef IDMUX_STORE_INVALIDATION_H
#define IDMUX_STORE_INVALIDATION_H

#include "gateway/store/record.h"

/* On the main thread, after store_context_set(). */
void invalidation_start(void);
void invalidation_stop(void);

/* Whether all news older than a second has been heard. Always so without Redis. Any thread. */
bool invalidation_is_current(void);

/* Needs Redis. Reaches the other replicas only. */
void invalidation_publish(const char *key, enum timeout_kind timeout_kind, stored_fn *done,
                          void *arg);

#endif
