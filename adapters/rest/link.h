/* Links to a next page. They are never followed: only the vendor's token is taken out of them. */
#ifndef IDMUX_ADAPTERS_REST_LINK_H
#define IDMUX_ADAPTERS_REST_LINK_H

#include "adapters/common/http.h"

/* The target of `rel="next"` in any Link header (RFC 8288), or NULL. The caller frees it. */
char *link_find_next(const struct vendor_reply *reply);

/* The decoded value of a URL's parameter, or NULL if it has none. The caller frees it. */
char *link_get_param(const char *url, const char *name);

#endif
