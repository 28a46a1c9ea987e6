/*
 * The public keys that a provider signs with, parsed once and shared by all workers.
 *
 * A set is fetched when it is first needed, when it is old, and when a token names a key that it
 * lacks. Anyone can send such a token, so the rate of fetches is bounded for each provider. If a
 * fetch fails, the keys from before stay in use.
 */
#ifndef IDMUX_UPSTREAM_KEY_CACHE_H
#define IDMUX_UPSTREAM_KEY_CACHE_H

#include "gateway/config/config.h"

/* A set for the caller to release; or NULL if there is none, or it is due to be fetched again. */
struct jwk_set *key_cache_get(const struct provider *provider);

/*
 * `keys` is borrowed, and is NULL if there are none. `confirmed` is false if the last fetch failed,
 * so that the provider may well have a key which the set lacks.
 */
typedef void keys_fn(void *arg, struct jwk_set *keys, bool confirmed);

/* Fetches the keys if the bound allows it, and calls back with the latest either way. */
void key_cache_refresh(const struct provider *provider, keys_fn *done, void *arg);

#endif
