/*
 * An operation carried out at a vendor: the adapter's steps, within the provider's timeout, guard
 * and rate limit, with the repeatable ones retried and the result checked.
 */
#ifndef IDMUX_UPSTREAM_CALL_H
#define IDMUX_UPSTREAM_CALL_H

#include "gateway/config/config.h"

/* A caller's own request for OP_PROXY, and the vendor's reply to it, scrubbed. */
struct relay {
    const char *method;
    const char *target; /* path and query, after base_url */
    const char *content_type;
    const char *accept;
    const struct buf *body;

    int status;
    struct buf reply_type;
    struct buf reply_body;
    int retry_after;
};

/* It is copied, but what it points to must live until the callback. `op.vendor` is filled in. */
struct order {
    const struct provider *provider;
    struct operation op;
    struct relay *relay;
};

/* The result is freed afterwards: to keep a member, take it and leave NULL. */
typedef void result_fn(void *arg, struct result *result);

/* Whether the provider can do this at all, and its adapter will take it. Sends nothing. */
bool upstream_accepts(const struct order *order, struct fault *fault);

void upstream_call(const struct order *order, result_fn *done, void *arg);

#endif
