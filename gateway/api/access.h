/* Every decision on what a caller may do and see is made here, on each request, hit or miss. */
#ifndef IDMUX_API_ACCESS_H
#define IDMUX_API_ACCESS_H

#include "gateway/profiles/profile.h"

/*
 * Finds the caller by the Authorization header, which may be NULL. Returns NULL with `fault` set if
 * no caller has that key.
 */
const struct caller *access_authenticate(const struct config *config, const char *authorization,
                                         struct fault *fault);

/* Counts the request against the caller's rate limit, then checks that it has all of `scopes`. */
bool access_admit(const struct caller *caller, bitset scopes, struct fault *fault);

bool access_has_provider(const struct caller *caller, const struct provider *provider);
bool access_check_provider(const struct caller *caller, const struct provider *provider,
                           struct fault *fault);

/* The provider of that name if the caller may use it; else NULL with `fault` set. */
const struct provider *access_provider(const struct config *config, const struct caller *caller,
                                       const char *name, size_t len, struct fault *fault);

/* The same for a decoded user id. `*subject` then points into `id`. */
const struct provider *access_user(const struct config *config, const struct caller *caller,
                                   const char *id, const char **subject, struct fault *fault);

bool access_has_fields(const struct caller *caller, bitset fields);

/* `use` completes "This caller may not ... the field". */
bool access_check_fields(const struct caller *caller, bitset fields, const char *use,
                         struct fault *fault);

/*
 * Checks that the caller may see the fields that the query filters and sorts on, since the results
 * would reveal them. What `q` searches depends on the provider: see the next function.
 */
bool access_check_query(const struct caller *caller, const struct query *query,
                        struct fault *fault);

/* The fields that this filter's matches reveal at this provider. */
bitset access_filter_fields(const struct provider *provider, enum filter_kind kind);

/*
 * Every user in a reply is written here, with those of the `wanted` fields that the caller may see.
 */
void access_write_user(const struct caller *caller, const struct profile *profile, bitset wanted,
                       struct buf *out);

/*
 * The vendor's message, or NULL for a caller with hidden fields, since it may quote one. `caller`
 * may be NULL.
 */
const char *access_provider_message(const struct caller *caller, const struct fault *fault);

#endif
