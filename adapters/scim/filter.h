/* A listing's filters and order in the terms of RFC 7644 section 3.4.2. */
#ifndef IDMUX_ADAPTERS_SCIM_FILTER_H
#define IDMUX_ADAPTERS_SCIM_FILTER_H

#include "adapters/adapter.h"

/* For struct capabilities. */
extern const char *const scim_sorts[];

/* Refuses a filter or a sort on a name that is not served under `attributes`. */
bool scim_check_query(const struct query *query, struct fault *fault);

/* Each adds its parameters to `url`. */
void scim_add_query(struct buf *url, const struct query *query);
void scim_add_ids(struct buf *url, const char *const *subjects);

#endif
