/*
 * Connections to vendors, and each worker's pool of idle ones.
 *
 * A connection is a libcurl handle with a connection cache of its own, so it stands for one socket
 * at most. The gateway, not libcurl, therefore decides which socket a request uses, which address
 * a socket goes to and when it is closed. No socket is shared between providers.
 *
 * Connections speak HTTP/1.1. The HTTP/2 code of libcurl 7.88 can stall or cut short a reply when
 * streams share a connection, and it does not tell which requests a GOAWAY left unprocessed.
 */
#ifndef IDMUX_UPSTREAM_HTTP_CONNECTION_H
#define IDMUX_UPSTREAM_HTTP_CONNECTION_H

#include <sys/queue.h>

#include <curl/curl.h>

#include "adapters/common/http.h"
#include "gateway/base/resolver.h"
#include "gateway/config/config.h"
#include "gateway/upstream/http/egress.h"

struct vendor_connection {
    CURL *handle;
    struct egress_proxy proxy;
    struct endpoint peer;       /* where the socket goes: the proxy, or else the vendor */
    char address[ADDRESS_SIZE]; /* of the peer, from connection_set_address() */
    bool is_open;
    bool may_open;      /* connection_set_address() has been called for the next socket */
    bool needs_address; /* libcurl has wanted a socket without that, and the exchange has failed */
    char error[CURL_ERROR_SIZE];

    /* The rest is the pool's. */
    TAILQ_ENTRY(vendor_connection) entry;
    const struct provider *provider;
    CURLSH *share;
    struct curl_slist *address_entry;
    char *origin;
    unsigned tls_layers;
    int64_t opened_at;
    int64_t idle_since;
};

/*
 * Empties this thread's pool. From now on it keeps the connections of this configuration's
 * providers, or with NULL none. The configuration must live until the next call.
 */
void connection_pool_configure(const struct config *config);

/*
 * A connection to the origin of the request's URL, which may or may not be open. NULL, with
 * `fault` set, if that URL or the proxy's cannot be read.
 */
struct vendor_connection *connection_take(const struct provider *provider,
                                          const struct vendor_request *request,
                                          struct fault *fault);

/*
 * Says where the next socket goes. libcurl gets no other: it would replace a closed one at the old
 * address, which may be dead by now, and leave no time for the name's other addresses.
 */
void connection_set_address(struct vendor_connection *connection, const char *address);

/* Closes the socket, if there is one. The next needs connection_set_address() first. */
void connection_drop_socket(struct vendor_connection *connection);

/* Each of these two ends the caller's use of the connection. */
void connection_release(struct vendor_connection *connection);
void connection_close(struct vendor_connection *connection);

/*
 * A request that was sent at `sent_at` has timed out. A firewall that has dropped one connection
 * has often dropped them all, so no worker uses one that has been idle since before then.
 */
void connection_report_silence(const struct provider *provider, int64_t sent_at);

/* The vendor had closed the connection, without saying so, before a request was sent on it. */
void connection_report_closed(const struct vendor_connection *connection);

#endif
