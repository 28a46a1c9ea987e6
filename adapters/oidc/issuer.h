/*
 * Whose tokens a provider accepts. A multi-tenant provider is many issuers, whose names differ only
 * in the place that {tenantid} marks.
 */
#ifndef IDMUX_ADAPTERS_OIDC_ISSUER_H
#define IDMUX_ADAPTERS_OIDC_ISSUER_H

#include "adapters/oidc/oidc.h"

#define TENANT_MARK "{tenantid}"

/* Checks `issuer` and `tenants`, and makes `issuer_template`. */
bool issuer_configure(struct vendor *vendor, struct setting_error *error);

/*
 * The `iss` that a token with these claims must have, borrowed from `app` or from the claims. NULL,
 * which no token matches, for a tenant that is not allowed.
 */
const char *issuer_expected(const struct oidc *app, const json_t *claims);

/* Whether the claims come from a tenant of this provider that `tenants` leaves out. */
bool issuer_bars_tenant(const struct oidc *app, const json_t *claims);

/*
 * A copy of the claim `name`, or NULL if it is no text. An id such as `sub` is unique only within
 * its issuer, so this puts the tenant before it where two tenants could be confused.
 */
char *issuer_unique_id(const struct oidc *app, const json_t *claims, const char *name);

/*
 * The same for the user's subject, from `sub` or the `subject_claim` among `claims`. NULL also if
 * they call it unverified. The tenant comes from `id_token`.
 */
char *issuer_subject(const struct oidc *app, const json_t *id_token, const json_t *claims);

#endif
