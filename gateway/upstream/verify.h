/* What the engine asks of every adapter's result before it believes it. */
#ifndef IDMUX_UPSTREAM_VERIFY_H
#define IDMUX_UPSTREAM_VERIFY_H

#include "adapters/adapter.h"

/* Sets a provider_error unless the users are those asked for and the tokens are usable. */
void verify_result(const struct operation *op, struct result *result);

#endif
