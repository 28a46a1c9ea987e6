/* What the parts of the store share: this thread's Redis client, and how keys are named there. */
#ifndef IDMUX_STORE_CONTEXT_H
#define IDMUX_STORE_CONTEXT_H

#include "gateway/config/config.h"
#include "gateway/redis/client.h"

enum { REDIS_NAME_SIZE = REDIS_PREFIX_MAX + 64 };

/* Gives this thread its configuration, reconnecting if Redis's settings differ; NULL ends it. */
void store_context_set(struct config *config);

struct config *store_config(void);

/* NULL when all is kept in the process. */
struct redis *store_redis(void);

/*
 * `<prefix>:<key id>:<kind>:<keyed hash>`, under the encryption key at `index`. The kind is the
 * key's first character; nothing else of the key shows.
 */
void store_redis_name(char name[REDIS_NAME_SIZE], const struct config *config, size_t index,
                      const char *key);

/* The channel that replicas tell each other news on. Returns `name`. */
const char *store_redis_channel(char name[REDIS_NAME_SIZE], const struct redis_options *options);

#endif
