/* The checks that every adapter's result has to pass before the engine uses it. */
#ifndef IDMUX_UPSTREAM_VERIFY_H
#define IDMUX_UPSTREAM_VERIFY_H

#include "adapters/adapter.h"

/*
 * Sets a provider_error unless the user is the one asked for and the tokens are usable. One bad
 * entry of `users` fails alone: a page marks it as unreadable, and OP_READ_MANY leaves it out
 * and becomes inconclusive.
 */
void verify_result(const struct operation *op, struct result *result);

#endif
