/*
 * What a reply means for a user's grant when the adapter does not know it.
 *
 * An adapter recognises the errors that its vendor documents, and reports the rest as
 * provider_error. That counts as an outage, in which a stale profile is served. But vendors refuse
 * revoked users in many more ways than they document, and such a user must not get in. So for a
 * user's refresh, and for a call with a user's token, the status decides.
 */
#ifndef IDMUX_UPSTREAM_HTTP_REFUSAL_H
#define IDMUX_UPSTREAM_HTTP_REFUSAL_H

#include "adapters/common/http.h"

/* Changes the result's fault, if it is a provider_error and the reply is a refusal. */
void refusal_classify(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

#endif
