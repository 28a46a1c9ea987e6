/*
 * One page of a walk: provider by provider in order, but asked in parallel. A provider that fails
 * keeps its place, so every later page tries it again or reports it. Listed users are not cached:
 * a walk would push out the ones that are in demand.
 */
#ifndef IDMUX_USERS_LISTING_H
#define IDMUX_USERS_LISTING_H

#include "gateway/profiles/profile.h"
#include "gateway/users/cursor.h"

/* A record that cannot be read, or users that a provider has counted but not listed. */
struct omission {
    const struct provider *provider;
    const char *subject; /* NULL if it is not known */
    const char *detail;
    bool is_record;
};

/* All borrowed. Each unreadable record counts towards the limit, as a user would. */
struct page {
    struct profile *const *users;
    size_t user_count;
    const struct omission *omissions;
    size_t omission_count;
    int64_t total;              /* -1 unless every provider has given one */
    const struct fault *faults; /* by the walk's providers */
    bool all_failed;            /* of those that had users left */
    bool more;
};

typedef void page_fn(void *arg, const struct page *page);

/* Sets `fault` if the provider must not be asked for this page. */
typedef void may_ask_fn(void *arg, const struct provider *provider, struct fault *fault);

/* Moves the walk's positions past the page. The walk must live until the callback. */
void listing_start(struct cursor *cursor, size_t limit, may_ask_fn *may_ask, page_fn *done,
                   void *arg);

#endif
