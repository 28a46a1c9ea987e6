/*
 * Invalidation messages, with which a replica makes the others drop a key from their memory.
 *
 * They travel by Redis Pub/Sub, which silently loses the messages that are published while a
 * subscriber is disconnected. To detect that, each replica publishes a numbered heartbeat on the
 * same channel every 150 ms, and listens for its own. Messages arrive in order, so a heartbeat that
 * comes back proves that every message published before it has been received.
 *
 * - Each heartbeat keeps invalidation_is_current() true until 950 ms after it was sent. While that
 *   is false, sessions in memory are not trusted.
 * - When a heartbeat arrives after such a lapse, or its number shows a gap, messages may have been
 *   lost. The replica then empties its memory.
 */
#ifndef IDMUX_STORE_INVALIDATION_H
#define IDMUX_STORE_INVALIDATION_H

#include "gateway/store/record.h"

/* On the main thread, after store_context_set(). */
void invalidation_start(void);
void invalidation_stop(void);

/*
 * Whether every message that is older than a second has been received. It is always true without
 * Redis. Any thread may call it.
 */
bool invalidation_is_current(void);

/* Makes the other replicas drop the key, but not this one. It needs Redis. */
void invalidation_publish(const char *key, enum timeout_kind timeout_kind, stored_fn *done,
                          void *arg);

#endif
