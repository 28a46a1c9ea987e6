/* From the fields of a write to a User resource, or to a PatchOp (RFC 7644 section 3.5.2). */
#ifndef IDMUX_ADAPTERS_SCIM_CHANGE_H
#define IDMUX_ADAPTERS_SCIM_CHANGE_H

#include "adapters/adapter.h"

#define SCIM_WRITABLE                                                                              \
    (BIT(FIELD_PREFERRED_USERNAME) | BIT(FIELD_NICKNAME) | BIT(FIELD_NAME) |                       \
     BIT(FIELD_GIVEN_NAME) | BIT(FIELD_MIDDLE_NAME) | BIT(FIELD_FAMILY_NAME) | BIT(FIELD_EMAIL) |  \
     BIT(FIELD_PHONE_NUMBER) | BIT(FIELD_PICTURE) | BIT(FIELD_ADDRESS) | BIT(FIELD_LOCALE) |       \
     BIT(FIELD_STATUS) | BIT(FIELD_ATTRIBUTES))

/* The other functions take only `changes` that have passed this. */
bool scim_check_changes(json_t *changes, struct fault *fault);

/* Returns a new User resource with those fields. */
json_t *scim_new_resource(json_t *changes);

/* A new array of the operations that make those changes to `resource`; it may be empty. */
json_t *scim_operations(json_t *resource, json_t *changes);

#endif
