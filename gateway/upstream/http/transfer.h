/*
 * One HTTP exchange with a vendor, through libcurl on this thread's loop. Each of the vendor's
 * addresses is tried until one takes the request. A request that is not repeatable is never sent
 * to the vendor twice, unless the vendor has said that it did not process it.
 */
#ifndef IDMUX_UPSTREAM_HTTP_TRANSFER_H
#define IDMUX_UPSTREAM_HTTP_TRANSFER_H

#include "adapters/common/http.h"
#include "gateway/config/config.h"

struct transfer_limits {
    int64_t deadline;   /* on the steady clock */
    int64_t reply_wait; /* once sent, the request may pass the deadline to wait this long */
};

/*
 * `reply` is NULL if no whole one came; then `fault` says why, and its `unanswered` whether the
 * vendor may have got the request. The reply's `json` is left unset.
 */
typedef void transfer_fn(void *arg, struct vendor_reply *reply, const struct fault *fault);

/* `request` must live until the callback. */
void transfer_start(const struct provider *provider, const struct vendor_request *request,
                    struct transfer_limits limits, transfer_fn *done, void *arg);

/* Closes this thread's idle connections, and pools those of `config`, if any, from now on. */
void transfer_configure(const struct config *config);

/* Frees what this thread has kept for transfers. None may be under way. */
void transfer_thread_stop(void);

#endif
