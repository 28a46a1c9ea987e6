/* JSON Merge Patch (RFC 7396). */
#ifndef IDMUX_ADAPTERS_COMMON_MERGE_PATCH_H
#define IDMUX_ADAPTERS_COMMON_MERGE_PATCH_H

#include "gateway/base/json.h"

/* A new value: `patch` applied to `target` (which may be NULL) as RFC 7396 says. */
json_t *merge_patch(json_t *target, json_t *patch);

#endif
