/* Calls to a vendor that may sign what it says, with keys that it publishes. */
#ifndef IDMUX_UPSTREAM_SIGNED_CALL_H
#define IDMUX_UPSTREAM_SIGNED_CALL_H

#include "gateway/upstream/call.h"

/* upstream_call(), with `op.keys` from the key cache. They are fetched only if they are needed. */
void signed_call(const struct vendor_call *call, result_fn *done, void *arg);

#endif
