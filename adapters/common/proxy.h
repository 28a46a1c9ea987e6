/* Adds the gateway's credentials to a caller's own request, for the vendor proxy. */
#ifndef IDMUX_ADAPTERS_COMMON_PROXY_H
#define IDMUX_ADAPTERS_COMMON_PROXY_H

#include "adapters/common/http.h"

/*
 * For OP_PROXY. `credentials` holds names and values in turn and ends with NULL; a NULL value is
 * left out. They go into the body, which must be a JSON object and is sent as one, or into the
 * query if there is no body. A request that brings one of those names itself is refused.
 */
bool request_add_credentials(struct vendor_request *request, const char *const *credentials,
                             struct fault *fault);

/* For OP_PROXY: a bearer token, unless the request brings one in its query (RFC 6750). */
bool request_add_sole_bearer(struct vendor_request *request, const char *token,
                             struct fault *fault);

#endif
