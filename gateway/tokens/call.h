/*
 * Calls to a vendor with the token that they need. If the vendor refuses the token, it is renewed
 * and the call is made again. The rest of the gateway calls vendors through these two functions.
 */
#ifndef IDMUX_TOKENS_CALL_H
#define IDMUX_TOKENS_CALL_H

#include "gateway/tokens/renewal.h"
#include "gateway/upstream/call.h"

/* upstream_call(), with `op.app_token` filled in if the provider has such a token. */
void call_as_app(const struct vendor_call *call, result_fn *done, void *arg);

/*
 * upstream_call(), with the operation's subject, user token and login claims from a user's grant.
 * The result's `tokens` tell when the token that was used expires (`expires_at`), and when the
 * grant does (`refresh_expires_at`).
 *
 * If the vendor refuses the token, one refresh decides what that means. If the refresh is refused,
 * the grant ends, and the fault is consent_required. If the new token is refused too, the fault is
 * the same but `unclear`, and the grant stays. Otherwise the fault is that of the refresh.
 */
void call_as_user(const struct vendor_call *call, const struct grant_ref *grant, result_fn *done,
                  void *arg);

#endif
