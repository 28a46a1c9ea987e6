/* One HTTP exchange with a vendor, through libcurl on this thread's loop. */
#ifndef IDMUX_UPSTREAM_TRANSFER_H
#define IDMUX_UPSTREAM_TRANSFER_H

#include "gateway/config/config.h"

/* `reply` is NULL if no whole one came; then `fault` says why. Its `json` is left unset. */
typedef void transfer_fn(void *arg, struct vendor_reply *reply, const struct fault *fault);

/* `request` must live until the callback. `deadline` is on the steady clock. */
void transfer_start(const struct provider *provider, const struct vendor_request *request,
                    int64_t deadline, transfer_fn *done, void *arg);

/* Frees this thread's idle handles, each of which still holds its last URL and any secret in it. */
void transfer_drop_spares(void);

/* Closes this thread's connections. No transfer may be under way. */
void transfer_thread_stop(void);

#endif
