/*
 * A vendor token that works, for the app (a NULL subject) or for one user. It is renewed when it
 * has to be, and ahead of that in the background: by one replica, under the grant's lock.
 */
#ifndef IDMUX_TOKENS_RENEWAL_H
#define IDMUX_TOKENS_RENEWAL_H

#include "gateway/cache/flight.h"
#include "gateway/config/config.h"

struct token {
    struct item item;
    int64_t renew_at;
    int64_t grant_ends_at;
    atomic_bool renewing;
    char text[];
};

/* The app's token if it is in memory, held; or NULL. Users' tokens are never kept there. */
struct token *app_token_get_cached(const struct provider *provider);

/*
 * The outcome's item is a struct token. `rejected`, if not NULL, is one that the vendor has just
 * refused: it is renewed only if nobody has replaced it yet.
 */
void token_get(const struct provider *provider, const char *subject, const char *rejected,
               outcome_fn *done, void *arg);

/* The longest that a grant's lock is held. */
int64_t renewal_duration(const struct provider *provider);

#endif
