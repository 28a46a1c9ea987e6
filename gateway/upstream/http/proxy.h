/* The vendor proxy's part in an attempt: the caller's request in, and the vendor's reply out. */
#ifndef IDMUX_UPSTREAM_HTTP_PROXY_H
#define IDMUX_UPSTREAM_HTTP_PROXY_H

#include "adapters/common/http.h"
#include "gateway/config/config.h"

/* Before the adapter adds the credentials. */
void proxy_fill_request(const struct proxied *proxied, struct vendor_request *request);

/* Copies the reply into `op->proxied` with every secret scrubbed, or else sets `fault`. */
void proxy_take_reply(const struct provider *provider, const struct operation *op,
                      const struct vendor_reply *reply, struct fault *fault);

#endif
