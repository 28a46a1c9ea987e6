/*
 * Changes at a vendor. The cached profile is forgotten before the write, which proves that the
 * other replicas can be told, and again after it, whatever came of it. It is never updated from
 * the reply: two writes may be answered in another order than they were made in.
 *
 * Writes to one user take turns, on all replicas. An adapter may read before it writes, and so may
 * the vendor, and then the later of two overlapping writes would undo the earlier.
 */
#ifndef IDMUX_USERS_WRITE_H
#define IDMUX_USERS_WRITE_H

#include "gateway/upstream/call.h"

/* As vendor_call(), for an order that upstream_accepts(). Its provider must live until `done`. */
void users_write(const struct vendor_call *call, result_fn *done, void *arg);

#endif
