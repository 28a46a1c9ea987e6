/*
 * From a userinfo reply to a user. A `map` is the `claims` setting: a path in the reply and one of
 * our fields in turn, then NULL. It may itself be NULL.
 */
#ifndef IDMUX_ADAPTERS_OIDC_CLAIMS_H
#define IDMUX_ADAPTERS_OIDC_CLAIMS_H

#include "adapters/adapter.h"

bool claims_check_map(const char *const *map, struct setting_error *error);

/* Where the user's id is. */
const char *claims_subject_path(const char *const *map);

/* A new user, in which `token` is nowhere; or NULL with the result's fault set. */
json_t *claims_read_user(const char *const *map, json_t *source, const char *token,
                         struct result *result);

#endif
