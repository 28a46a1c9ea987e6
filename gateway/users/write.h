/*
 * Changes a user at the vendor, and keeps the cache from serving the old profile. The steps are:
 *
 * 1. Take the user's write lock. Writes to one user take turns on all replicas, because an adapter
 *    or the vendor may read before it writes, and the later of two overlapping writes would then
 *    undo the earlier.
 * 2. Invalidate the profile. This proves that the other replicas can be told of the change. If it
 *    fails, nothing is sent.
 * 3. Call the vendor.
 * 4. If a token was issued, bound or revoked, remove the profile that is cached under it.
 * 5. Invalidate the profile again, whatever the outcome, and release the lock.
 *
 * The cache is never filled from the reply, since two writes may be answered in a different order
 * from the one in which they were applied.
 */
#ifndef IDMUX_USERS_WRITE_H
#define IDMUX_USERS_WRITE_H

#include "gateway/upstream/call.h"

/* `call` must have passed upstream_accepts(), and its provider must live until `done` is called. */
void users_write(const struct vendor_call *call, result_fn *done, void *arg);

#endif
