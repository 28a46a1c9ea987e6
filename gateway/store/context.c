#include "gateway/store/context.h"

#include <stdio.h>

#include "gateway/base/text.h"

enum { NAME_HASH_SIZE = 20 };

static _Thread_local struct {
    struct config *config;
    struct redis *redis;
    struct config *redis_config; /* holds the client's options */
} local;

static void release_config(void *config)
{
    config_release(config);
}

void store_context_set(struct config *config)
{
    const struct redis_options *options = config ? config->redis : NULL;

    if (local.redis != NULL &&
        (options == NULL || options->stamp != local.redis_config->redis->stamp)) {
        redis_close(local.redis, release_config, local.redis_config);
        local.redis = NULL;
    }
    if (local.redis == NULL && options != NULL) {
        local.redis = redis_open(options);
        local.redis_config = config_hold(config);
    }

    crypto_thread_stop(); /* its contexts hold keys, which may just have been retired */
    config_release(local.config);
    local.config = config ? config_hold(config) : NULL;
}

struct config *store_config(void)
{
    return local.config;
}

struct redis *store_redis(void)
{
    return local.redis;
}

void store_redis_name(char name[REDIS_NAME_SIZE], const struct config *config, size_t index,
                      const char *key)
{
    uint8_t hash[DIGEST_SIZE];
    char *end = stpcpy(name, config->redis->prefix);

    hmac_sha256(hash, config->keyring.keys[index].naming, key, strlen(key));

    *end++ = ':';
    hex_encode(end, config->keyring.keys[index].id, KEY_ID_SIZE);
    end += (size_t)KEY_ID_SIZE * 2;
    *end++ = ':';
    *end++ = key[0];
    *end++ = ':';
    hex_encode(end, hash, NAME_HASH_SIZE);
}

/* All databases of a Redis share its channels, so the name includes the database. */
const char *store_redis_channel(char name[REDIS_NAME_SIZE], const struct redis_options *options)
{
    snprintf(name, REDIS_NAME_SIZE, "%s:news:%lld", options->prefix, (long long)options->database);
    return name;
}
