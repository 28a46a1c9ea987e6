/* Calls to a vendor that describes its own endpoints. The description is kept in the process. */
#ifndef IDMUX_UPSTREAM_DISCOVERY_H
#define IDMUX_UPSTREAM_DISCOVERY_H

#include "gateway/upstream/call.h"

void discovery_start(void);
void discovery_stop(void);

/* signed_call(), with `op.metadata` filled in if the provider has any. */
void discovery_call(const struct vendor_call *call, result_fn *done, void *arg);

#endif
