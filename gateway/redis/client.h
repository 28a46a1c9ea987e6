/* One thread's client of a single Redis, a Sentinel group or a Cluster. Commands have one key. */
#ifndef IDMUX_REDIS_CLIENT_H
#define IDMUX_REDIS_CLIENT_H

#include "gateway/base/loop.h"
#include "gateway/redis/inspection.h"

struct redis;

/* `options` must live until redis_close() has called back. */
struct redis *redis_open(const struct redis_options *options);

/* Lets the commands under way finish, frees the client, then calls `closed`. */
void redis_close(struct redis *redis, loop_fn *closed, void *arg);

/*
 * An error reply comes to `done`, which may be NULL, as a failure. A command whose connection is
 * closed under it is sent once more, so it must be harmless to repeat.
 *
 * Only GET succeeds on a server that is known to be a replica. The server may have become one
 * unnoticed, and may be empty, so a GET that finds nothing does not prove that there is nothing.
 */
void redis_send(struct redis *redis, const char *key, struct command *command,
                enum timeout_kind timeout_kind, redis_fn *done, void *arg);

/* See inspection.h. */
void redis_inspect(struct redis *redis, enum inspection_depth depth, report_fn *done, void *arg);

struct subscription_callbacks {
    void (*subscribed)(void);
    void (*lost)(void);
    void (*message)(const char *message, size_t len);
};

/*
 * Call this regularly, with the same arguments. It subscribes, if it has to, at the server that
 * gets the commands keyed by `channel`. Otherwise it checks that the connection is alive.
 */
void redis_subscribe(struct redis *redis, const char *channel,
                     const struct subscription_callbacks *callbacks);

/* Reconnects the subscription. Call it when messages stop: its server may have been replaced. */
void redis_resubscribe(struct redis *redis);

#endif
