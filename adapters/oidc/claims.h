/*
 * From claims to a user. A `map` is the `claims` setting: a path in the reply and one of
 * our fields in turn, then NULL. It may itself be NULL.
 */
#ifndef IDMUX_ADAPTERS_OIDC_CLAIMS_H
#define IDMUX_ADAPTERS_OIDC_CLAIMS_H

#include "adapters/adapter.h"

/* Each contact, and the flag that says whether it is verified. */
enum { CONTACT_KINDS = 2 };

extern const struct contact_fields {
    enum field contact, verified;
} contact_fields[CONTACT_KINDS];

bool claims_check_map(const char *const *map, struct setting_error *error);

/* Where the user's id is. */
const char *claims_subject_path(const char *const *map);

/* The fields that the map fills. */
bitset claims_mapped_fields(const char *const *map);

/* The fields that a claim fills, by the map or else by its name. An attribute fills none. */
bitset claims_fields_of(const char *const *map, const char *claim);

/* A new user, in which `token` is nowhere; or NULL with the result's fault set. */
json_t *claims_read_user(const char *const *map, json_t *source, const char *token,
                         struct result *result);

/* Gives `user` the fields and attributes that it lacks. `other` is changed on the way. */
void claims_fill_user(json_t *user, json_t *other);

#endif
