/* From a Redis server's name to a stream: the look-up, the socket and TLS. */
#ifndef IDMUX_REDIS_DIAL_H
#define IDMUX_REDIS_DIAL_H

#include "gateway/base/net.h"
#include "gateway/base/stream.h"

enum { DIAL_ERROR_SIZE = 160 };

struct dial;

/* `fd` is a socket that may still be connecting; or -1, and `error` says why. */
typedef void dialed_fn(void *arg, int fd, const char *error);

/* `turn` picks among the name's addresses. The dial frees itself. */
struct dial *dial_start(const struct endpoint *endpoint, size_t turn, dialed_fn *done, void *arg);

/* Takes NULL. A look-up cannot be stopped, so it runs on and calls nobody. */
void dial_abandon(struct dial *dial);

/* A client that accepts only a certificate for `host`; NULL if `context` is. */
SSL *dial_tls(SSL_CTX *context, const char *host);

/* Why a new stream has just failed. `tls` may be NULL. Returns `error`. */
const char *dial_explain(const SSL *tls, char error[DIAL_ERROR_SIZE]);

#endif
