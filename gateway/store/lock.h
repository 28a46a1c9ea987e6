/*
 * A lock across all replicas. It is a short lease that its owner keeps renewing, so it lasts as
 * long as the work does and passes on soon after its owner dies.
 */
#ifndef IDMUX_STORE_LOCK_H
#define IDMUX_STORE_LOCK_H

#include "gateway/model/fault.h"

struct lock;

/* `lock` is NULL if the store failed, or if the lock was still held when the wait was over. */
typedef void locked_fn(void *arg, struct lock *lock, const struct fault *fault);

/* `work` is the longest that an owner may take; the wait allows for that and for a takeover. */
void lock_acquire(const char *key, int64_t work, locked_fn *done, void *arg);

/* Takes NULL. Leaves a lock alone that has passed to another owner. */
void lock_release(struct lock *lock);

#endif
