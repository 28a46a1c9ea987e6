/* Calls to a vendor with the token that they need. A rejected token is replaced, once. */
#ifndef IDMUX_TOKENS_CALL_H
#define IDMUX_TOKENS_CALL_H

#include "gateway/upstream/call.h"

/*
 * upstream_call(), with the app's token if the provider has one. OP_READ, where the adapter has
 * none, is done with the user's grant; then the result's `tokens` tell when the token that was
 * used expires (`expires_at`) and when the grant does (`refresh_expires_at`).
 */
void call_as_app(const struct vendor_call *call, result_fn *done, void *arg);

/* Whether OP_READ can be ordered. */
bool users_can_read(const struct provider *provider);

/* False, with `fault` set, if it is plain without a call that the subject cannot be read there. */
bool users_may_exist(const struct provider *provider, const char *subject, struct fault *fault);

#endif
