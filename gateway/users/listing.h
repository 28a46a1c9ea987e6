/*
 * Fetches one page of a listing that may span several providers.
 *
 * The caller sees the providers one after another: all users of the first, then those of the
 * second. The vendors are asked in parallel, though, in rounds. Each round makes one call to every
 * provider whose users may still fit on the page, or of which it is not yet known whether it has
 * more. A pager for each provider (pager.h) says what to ask for, and collects the rows. When no
 * call is needed, or the deadline has passed, the page is assembled from those rows.
 *
 * The cursor moves only past rows that are on the page. Surplus rows are dropped, and fetched again
 * for the next page. A provider that fails keeps its position, so every later page tries it again
 * or reports it.
 *
 * Listed users are not cached, because paging through everyone would evict those in demand.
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

/* Everything in a page is borrowed. An unreadable record counts towards the limit, like a user. */
struct page {
    struct profile *const *users;
    size_t user_count;
    const struct omission *omissions;
    size_t omission_count;
    int64_t total;              /* -1 unless every provider has given one */
    const struct fault *faults; /* one for each of the cursor's providers */
    bool all_failed;            /* every provider that had users left has failed */
    bool more;
};

typedef void page_fn(void *arg, const struct page *page);

/* Sets `fault` if the provider must not be asked for this page. */
typedef void may_ask_fn(void *arg, const struct provider *provider, struct fault *fault);

/* Fetches a page and moves the cursor past it. The cursor must live until `done` is called. */
void listing_start(struct cursor *cursor, size_t limit, may_ask_fn *may_ask, page_fn *done,
                   void *arg);

#endif
