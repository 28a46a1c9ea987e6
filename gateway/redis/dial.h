/* From a Redis server's name to a stream: the look-up, a socket for each address, and TLS. */
#ifndef IDMUX_REDIS_DIAL_H
#define IDMUX_REDIS_DIAL_H

#include "gateway/base/stream.h"
#include "gateway/redis/options.h"
#include "gateway/redis/refusal.h"

struct dial;

/* `fd` is a socket that may still be connecting; or -1, and `error` says why. */
typedef void dialed_fn(void *arg, int fd, const char *error);

/* Looks the name up, and connects to its addresses in turn, starting at `first_address`. */
struct dial *dial_start(const struct endpoint *endpoint, size_t first_address, dialed_fn *done,
                        void *arg);

/* A socket to the next of the name's addresses, or -1 once all were tried. Takes NULL. */
int dial_next(struct dial *dial);

/* Takes NULL. A look-up cannot be stopped, so it runs on and calls nobody. */
void dial_free(struct dial *dial);

/*
 * A client that accepts only a certificate for `host`; NULL without TLS. Sentinels and Clusters
 * announce IP addresses that their certificates seldom list, so for such an address a certificate
 * for one of the configured names will do as well.
 */
SSL *dial_tls(const struct redis_options *options, const char *host);

/* Why a new stream has just failed. `tls` may be NULL. Returns `error`. */
const char *dial_explain(const SSL *tls, char error[REDIS_ERROR_SIZE]);

/* Whether `error` says only that nothing answered at an address. */
bool dial_is_unreachable(const char *error);

#endif
