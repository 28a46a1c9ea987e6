/*
 * Asks the sentinels which server is the primary, or a Cluster's nodes which of them owns each
 * slot. At first all configured addresses are asked at once, so that one that is down or silent
 * delays nothing. After the first answer, one server is asked every second, and the next in turn
 * after a failure.
 */
#ifndef IDMUX_REDIS_SURVEY_H
#define IDMUX_REDIS_SURVEY_H

#include "gateway/redis/link.h"

struct survey;

struct survey_client {
    /* Takes an answer that came from the server at `from`; false if it is of no use. */
    bool (*learn)(void *arg, const redisReply *reply, const struct endpoint *from);

    /* Why an address gave no useful answer, while none has. `all`: each of them has failed. */
    void (*failed)(void *arg, const char *error, bool all);

    /* Further servers to ask, by index from 0; NULL past the last. */
    const struct endpoint *(*known_node)(void *arg, size_t index);
};

struct survey *survey_new(const struct redis_options *options, const struct survey_client *client,
                          void *arg);

/* Takes NULL. */
void survey_free(struct survey *survey);

/* Has another server asked soon. */
void survey_hasten(struct survey *survey);

#endif
