/* JSON Patch (RFC 6902). */
#ifndef IDMUX_ADAPTERS_COMMON_JSON_PATCH_H
#define IDMUX_ADAPTERS_COMMON_JSON_PATCH_H

#include "gateway/base/json.h"

/* A new array of the operations that turn one object into the other. Arrays are replaced whole. */
json_t *json_patch_between(json_t *before, json_t *after);

#endif
