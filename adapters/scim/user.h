/* The User resource of RFC 7643, and how it maps to a user. */
#ifndef IDMUX_ADAPTERS_SCIM_USER_H
#define IDMUX_ADAPTERS_SCIM_USER_H

#include "adapters/common/results.h"

#define SCIM_CORE_URN "urn:ietf:params:scim:schemas:core"

/* Our name and SCIM's for each part of an address; ends with NULLs. */
extern const char *const scim_address_parts[][2];

/* How `parent` spells the member `name`, since case does not count; `name` if it has none. */
const char *scim_spelling(json_t *parent, const char *name);

json_t *scim_get(json_t *parent, const char *name);

/*
 * The value to show of a multi-valued attribute: the primary one, or else the first that is not a
 * thumbnail.
 */
json_t *scim_main_value(json_t *values);

/* Whether a member of that name is served under `attributes`, and is safe to put in a path. */
bool scim_is_attribute(const char *name);

/* ATTRNAME of RFC 7643 section 2.1. */
bool scim_is_name(const char *name);

/* Whether a member of that name holds a schema extension. */
bool scim_is_extension(const char *name);

user_reader scim_read_user;

#endif
