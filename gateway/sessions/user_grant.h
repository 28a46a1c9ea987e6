/*
 * A user's grant: the tokens that their login got from the vendor. It lets the gateway read the
 * user where the vendor shows them only to their own token. tokens/renewal.h says how it is
 * renewed. If it cannot be renewed, it ends, and so do its sessions.
 */
#ifndef IDMUX_SESSIONS_USER_GRANT_H
#define IDMUX_SESSIONS_USER_GRANT_H

#include "gateway/tokens/call.h"

/* Whether a provider's users have grants: it reads them by token, or can revoke. */
bool grants_are_kept(const struct provider *provider);

/* Reads the user with their grant, as call_as_user() does. `subject` must live until `done`. */
void user_grant_read_user(const struct provider *provider, const char *subject,
                          enum call_purpose purpose, result_fn *done, void *arg);

#endif
