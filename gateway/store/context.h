/*
 * The calling thread's configuration and Redis client, and the names that the store uses in Redis.
 */
#ifndef IDMUX_STORE_CONTEXT_H
#define IDMUX_STORE_CONTEXT_H

#include "gateway/config/config.h"
#include "gateway/redis/client.h"

enum { REDIS_NAME_SIZE = REDIS_PREFIX_MAX + 64 };

/*
 * Sets this thread's configuration, and reconnects if Redis's settings have changed. NULL releases
 * the configuration and closes the client.
 */
void store_context_set(struct config *config);

struct config *store_config(void);

/* NULL if Redis is not configured. */
struct redis *store_redis(void);

/*
 * `<prefix>:<key id>:<kind>:<keyed hash>`, under the encryption key at `index`. The kind is the
 * key's first character; nothing else of the key shows.
 */
void store_redis_name(char name[REDIS_NAME_SIZE], const struct config *config, size_t index,
                      const char *key);

/* The channel for invalidation messages and heartbeats. Returns `name`. */
const char *store_redis_channel(char name[REDIS_NAME_SIZE], const struct redis_options *options);

#endif
