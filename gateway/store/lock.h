/*
 * A lock across all replicas.
 *
 * In Redis it is a lease: a key that is set with NX to a random owner id, and expires after 2.5 s.
 * The owner extends it twice a second, so it lasts as long as the work does and is freed soon after
 * its owner dies. Waiters poll. Extending and releasing compare the owner id, so neither touches a
 * lock that has passed to someone else.
 *
 * An owner that stalls, or loses Redis, for longer than the lease loses the lock and is not told. A
 * write that must not overwrite another owner's therefore also needs a version (store.h).
 *
 * Without Redis, the lock is an entry in a list in the process.
 */
#ifndef IDMUX_STORE_LOCK_H
#define IDMUX_STORE_LOCK_H

#include "gateway/model/fault.h"

struct lock;

/* `lock` is NULL if the store failed, or if the lock was still held when the wait was over. */
typedef void locked_fn(void *arg, struct lock *lock, const struct fault *fault);

/*
 * `max_hold_ms` is the longest that an owner may hold the lock. The wait allows for that, and for
 * the lease of a dead owner to expire.
 */
void lock_acquire(const char *key, int64_t max_hold_ms, locked_fn *done, void *arg);

/* Takes NULL. Leaves a lock alone that has passed to another owner. */
void lock_release(struct lock *lock);

#endif
