/*
 * The outbound proxy that the environment names for a vendor, by the rules of curl(1).
 *
 * libcurl could read these variables itself. The gateway does it so that it knows which host it is
 * connecting to: it resolves that name, and blames the proxy for the proxy's failures.
 */
#ifndef IDMUX_UPSTREAM_HTTP_EGRESS_H
#define IDMUX_UPSTREAM_HTTP_EGRESS_H

#include "gateway/base/net.h"

struct egress_proxy {
    const char *variable; /* the one that names the proxy; NULL for a direct connection */
    const char *url;      /* its value, which may hold a password */
    struct endpoint endpoint;
    bool tls; /* to the proxy itself */
};

/* False if the variable that applies to `target` holds no URL. Loopback is never proxied. */
bool egress_choose_proxy(const struct url *target, struct egress_proxy *proxy);

/* Whether a value of no_proxy covers the host. */
bool egress_is_exempt(const char *no_proxy, const char *host);

#endif
