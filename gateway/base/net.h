/* Hosts, ports and URLs. */
#ifndef IDMUX_BASE_NET_H
#define IDMUX_BASE_NET_H

#include <netdb.h>
#include <stdbool.h>

#include "gateway/base/buf.h"

enum { HOST_SIZE = 256 };

struct endpoint {
    char host[HOST_SIZE]; /* a name, or an address without brackets */
    int port;
};

/* Reads `host:port` or `[v6]:port`. */
bool endpoint_parse(const char *text, struct endpoint *endpoint);
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);

bool host_is_loopback(const char *host);

/* Whether the host is an IP address, and not a name. */
bool host_is_numeric(const char *host);

struct url {
    char scheme[16];
    struct endpoint endpoint; /* port 0: none given, and the scheme is not HTTP's */
    char *user;               /* decoded; this and the next are NULL when absent */
    char *password;
    char *path;
    bool has_port;
    bool has_query; /* or a fragment */
};

/* Reads an absolute URL as libcurl does. Call url_free() after success. */
bool url_parse(const char *text, struct url *url);
void url_free(struct url *url);

bool url_is_on_loopback(const char *text);

/* An https URL, or an http one that is on loopback or allowed. */
bool url_is_safe(const char *text, bool allow_http);

bool url_same_origin(const char *a, const char *b);

/* Appends `?name=value` or `&name=value`, escaping the value. */
void url_add_param(struct buf *url, const char *name, const char *value);
void url_add_int(struct buf *url, const char *name, int64_t value);

#endif
