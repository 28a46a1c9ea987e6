/* Names the cause of a failed exchange: DNS, the proxy, TCP, TLS, or the vendor itself. */
#ifndef IDMUX_UPSTREAM_HTTP_DIAGNOSIS_H
#define IDMUX_UPSTREAM_HTTP_DIAGNOSIS_H

#include "gateway/upstream/http/connection.h"

/* The peer's name gave no address. */
void diagnose_look_up(const struct vendor_connection *connection, enum resolve_status status,
                      struct fault *fault);

/* The exchange ended with `code` before the request was sent. */
void diagnose_connect(const struct vendor_connection *connection, CURLcode code,
                      struct fault *fault);

/* The request was sent, and no whole reply came. `excess` is NULL, or the limit that it passed. */
void diagnose_reply(CURLcode code, const char *excess, struct fault *fault);

/* The proxy has answered with this status instead of passing the request on. */
void diagnose_proxy_status(const struct vendor_connection *connection, long status,
                           struct fault *fault);

#endif
