/*
 * What is kept of a login's ID token, with its grant. It is an object with these members, which are
 * part of the stored format:
 *
 *     id_token          the claims about the user, with `iss` and `sub`
 *     in_userinfo       the names of those that userinfo held too, at the login
 *     userinfo_refused  true if userinfo would not take the login's own access token
 *
 * Claims are kept as they came, so a changed `claims` map applies to them at once. Each `kept` may
 * be NULL, as it is for a caller's own token and for a grant from before claims were kept.
 */
#ifndef IDMUX_ADAPTERS_OIDC_LOGIN_CLAIMS_H
#define IDMUX_ADAPTERS_OIDC_LOGIN_CLAIMS_H

#include "adapters/adapter.h"

/* A new object for the claims of an ID token, which replace `kept` after a refresh. */
json_t *login_claims_new(const char *const *map, json_t *claims, const json_t *kept);

/* A new object that also notes what userinfo gave at the login: its claims, or NULL if refused. */
json_t *login_claims_note_userinfo(const json_t *kept, const json_t *userinfo);

/* The ID token's claims, borrowed; or NULL. */
json_t *login_claims_id_token(const json_t *kept);

bool login_claims_userinfo_refused(const json_t *kept);

/* A new object of the claims that may fill what `userinfo` lacks. */
json_t *login_claims_beside(const json_t *kept, const json_t *userinfo);

#endif
