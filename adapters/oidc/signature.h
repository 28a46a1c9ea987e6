/* JWTs that have to be verified against the provider's published keys. */
#ifndef IDMUX_ADAPTERS_OIDC_SIGNATURE_H
#define IDMUX_ADAPTERS_OIDC_SIGNATURE_H

#include "adapters/oidc/oidc.h"
#include "gateway/base/clock.h"
#include "gateway/jose/jwt.h"

/* How far the provider's clock may be from ours. */
#define SIGNATURE_LEEWAY MINUTES(1)

/*
 * Parses a token, and checks its signature, issuer, audience and times; `exp` is optional. Free
 * `jwt` in any case.
 *
 * After a failure, `*reason` completes "The token ...". It is NULL if the engine is to fetch the
 * keys first; then the caller sets no fault, and is asked again.
 */
bool signature_verify(const struct operation *op, const char *token, struct jwt *jwt,
                      struct result *result, const char **reason);

#endif
