/* Every decision on what a caller may do and see is made here, on each request, hit or miss. */
#ifndef IDMUX_API_ACCESS_H
#define IDMUX_API_ACCESS_H

#include "gateway/profiles/profile.h"

/* From the Authorization header, which may be NULL. NULL with `fault` set if nobody has that key.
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

/* What a filter or the sort would tell about, whichever provider answers. */
bool access_check_query(const struct caller *caller, const struct query *query,
                        struct fault *fault);

/* The fields that a filter's matches tell about at this provider. */
bitset access_filter_fields(const struct provider *provider, enum filter_kind kind);

/* The one way that a user reaches a reply. `wanted` narrows it further. */
void access_write_user(const struct caller *caller, const struct profile *profile, bitset wanted,
                       struct buf *out);

/* NULL for a caller with hidden fields: a vendor's message may quote one. `caller` may be NULL. */
const char *access_provider_message(const struct caller *caller, const struct fault *fault);

#endif
