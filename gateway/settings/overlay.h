/* Lays one mapping over another, as a provider's own keys go over those that it inherits. */
#ifndef IDMUX_SETTINGS_OVERLAY_H
#define IDMUX_SETTINGS_OVERLAY_H

#include "gateway/settings/document.h"

/*
 * Mappings are merged key by key, a null removes its key, and anything else replaces what was
 * there. The entries of a mapping whose key is in `tables`, which ends with NULL, are replaced
 * whole. `base` may be NULL. Neither tree is changed, and each node keeps its file and line.
 */
const struct node *node_overlay(struct pool *pool, const struct node *base, const struct node *over,
                                const char *const *tables);

#endif
