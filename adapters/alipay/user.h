#ifndef IDMUX_ADAPTERS_ALIPAY_USER_H
#define IDMUX_ADAPTERS_ALIPAY_USER_H

#include "adapters/adapter.h"

/* A new user from `userInfo`, which may be NULL; or NULL with the result's fault set. */
json_t *alipay_read_user(const struct operation *op, json_t *source, struct result *result);

#endif
