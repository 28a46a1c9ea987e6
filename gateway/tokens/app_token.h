/*
 * The token that the gateway gets from a vendor with the app's own credentials. All replicas share
 * one, because some vendors end the old token when they issue a new one. Unlike a user's grant it
 * is never lost for good: when it cannot be refreshed, the app obtains a new one.
 */
#ifndef IDMUX_TOKENS_APP_TOKEN_H
#define IDMUX_TOKENS_APP_TOKEN_H

#include "gateway/tokens/renewal.h"

void app_token_ref(const struct provider *provider, struct grant_ref *ref);

/* The token from memory, held; or NULL. One that is due is renewed in the background. */
struct access_token *app_token_get_cached(const struct grant_ref *ref);

#endif
