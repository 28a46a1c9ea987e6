/*
 * Shares out limits.requests, the requests that may wait for a vendor or for Redis at once.
 *
 * Each waiting request counts against its caller, its providers and its user. One of those gets a
 * further request only while it holds less than a fixed multiple of what is still free. So a user
 * can take half of the limit, a provider three quarters and a caller seven eighths, and the more of
 * them are busy, the less each gets. Something is always left for the others.
 */
#ifndef IDMUX_API_QUOTA_H
#define IDMUX_API_QUOTA_H

#include "gateway/config/config.h"

/* What one request has taken. Zeroed, it has taken nothing. */
struct quota {
    const char *caller; /* its name */
    uint64_t providers; /* a bit for each provider's index */
    _Atomic int64_t *user;
};

/*
 * Counts the request against those of `caller`, `provider` and `subject` that are not NULL and
 * that it is not counted against yet. False, with `fault` set, if one of them has had its share.
 */
bool quota_take(struct quota *quota, const struct config *config, const struct caller *caller,
                const struct provider *provider, const char *subject, struct fault *fault);

/* `config` must be the configuration that the quota was taken under. */
void quota_release(struct quota *quota, const struct config *config);

#endif
