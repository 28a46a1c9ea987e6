/* Takes secrets out of what a vendor says before anyone else sees it. */
#ifndef IDMUX_UPSTREAM_SCRUB_H
#define IDMUX_UPSTREAM_SCRUB_H

#include "gateway/config/config.h"

/*
 * Replaces the provider's secrets and the operation's tokens, code and password with
 * `[redacted]`, wherever they stand in `text`: as they are, or percent-, JSON- or HTML-escaped.
 */
void scrub(struct buf *text, const struct provider *provider, const struct operation *op);

/*
 * Scrubs the fault's detail, and stores a scrubbed copy of the vendor's `message`, if any, in it.
 */
void scrub_fault(struct fault *fault, const char *message, const struct provider *provider,
                 const struct operation *op);

#endif
