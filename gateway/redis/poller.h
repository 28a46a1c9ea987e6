/*
 * Asks the sentinels which server is the primary, or a Cluster's nodes which of them owns each
 * slot. At first all configured addresses are asked at once, so that one that is down or silent
 * delays nothing. After the first answer, one server is asked every second, and the next in turn
 * after a failure.
 */
#ifndef IDMUX_REDIS_POLLER_H
#define IDMUX_REDIS_POLLER_H

#include "gateway/redis/link.h"

struct poller;

struct poller_callbacks {
    /* Handles a reply from the server at `from`. Returns false if the reply is of no use. */
    bool (*learn)(void *arg, const redisReply *reply, const struct endpoint *from);

    /*
     * Reports why a configured address gave no useful answer. It is called only until one of them
     * has answered. `all` is true if every address has failed.
     */
    void (*failed)(void *arg, const char *error, bool all);

    /* Further servers to ask, by index from 0; NULL past the last. */
    const struct endpoint *(*known_node)(void *arg, size_t index);
};

struct poller *poller_new(const struct redis_options *options,
                          const struct poller_callbacks *callbacks, void *arg);

/* Takes NULL. */
void poller_free(struct poller *poller);

/* Makes the next poll come early, and go to another server. */
void poller_poll_soon(struct poller *poller);

#endif
