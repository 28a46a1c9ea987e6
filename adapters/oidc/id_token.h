/* The checks of OpenID Connect Core 1.0, section 3.1.3.7. */
#ifndef IDMUX_ADAPTERS_OIDC_ID_TOKEN_H
#define IDMUX_ADAPTERS_OIDC_ID_TOKEN_H

#include "adapters/oidc/oidc.h"

/*
 * The token's claims, a new object with a `sub`; or NULL, with `fault` set. The nonce is left to
 * the caller.
 *
 * Only for a token straight from the token endpoint: TLS vouches for it, as step 6 of that section
 * allows, and its signature is not verified.
 */
json_t *id_token_read(const struct oidc *app, const char *token, struct fault *fault);

#endif
