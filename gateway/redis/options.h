/* How to reach Redis. */
#ifndef IDMUX_REDIS_OPTIONS_H
#define IDMUX_REDIS_OPTIONS_H

#include <openssl/ssl.h>

#include "gateway/base/net.h"

enum { REDIS_PREFIX_MAX = 48 };

enum redis_mode { REDIS_SINGLE, REDIS_SENTINEL, REDIS_CLUSTER };

struct redis_login {
    const char *username; /* either may be NULL */
    const char *password;
};

struct redis_options {
    enum redis_mode mode;
    struct endpoint *addresses; /* of the server, the sentinels, or some of the cluster's nodes */
    size_t address_count;
    const char *master; /* the primary's name at the sentinels */
    struct redis_login login;
    struct redis_login sentinel_login;
    int64_t database;
    SSL_CTX *tls; /* NULL: none */
    const char *prefix;
    int64_t timeout;     /* of a TIMEOUT_SHORT command */
    bool timeout_adapts; /* it was not configured, and may grow to suit a distant server */
    uint64_t stamp;      /* a hash of all of the above, to detect a change */
};

#endif
