/* Queries as IMKIT's MongoDB filter. A caller's text only ever becomes an operand. */
#ifndef IDMUX_ADAPTERS_IMKIT_FILTER_H
#define IDMUX_ADAPTERS_IMKIT_FILTER_H

#include "adapters/adapter.h"

/* A new filter, or NULL with `fault` set if the vendor cannot express the query. */
json_t *imkit_filter(const struct query *query, struct fault *fault);

/* A new filter for the users with these ids; the list ends with NULL. */
json_t *imkit_filter_ids(const char *const *subjects);

#endif
