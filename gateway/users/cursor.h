/* Where a listing stands at each provider. Sealed, so callers can neither read nor alter it. */
#ifndef IDMUX_USERS_CURSOR_H
#define IDMUX_USERS_CURSOR_H

#include "gateway/base/mem.h"
#include "gateway/config/config.h"

/* A place in one provider's list. A mark is the hash of a subject, or 0 for none. */
struct position {
    int64_t offset; /* how many rows come before this place */
    int64_t total;  /* -1 if the vendor gave none, or one that its rows have disproved */

    /* Vendors offer no snapshot, so the place is found again by the last user before it. */
    uint64_t last_seen;
    uint64_t trailing; /* rows without an id between that user and this place */

    /* Paging by offset */
    uint64_t page_start; /* how the last page began, to notice a page that stands still */
    size_t served;       /* the vendor has sent so many rows at once; the cursor rounds it down */

    /* Paging by token, which a `page_size` other than 0 stands for */
    uint64_t page_size;
    const char *token;   /* of the page that this place is in; NULL for the first */
    uint64_t page_rows;  /* how many of that page's rows come before this place */
    uint64_t next_row;   /* the mark of the row after this place, if it is in that page */
    uint64_t pages;      /* how many pages come before that one */
    uint64_t checkpoint; /* the hash of an earlier token, to notice pages that go in a circle */

    bool asked;
    bool ended;
};

/* A walk over providers. Its cursors open only for the same providers and the same query. */
struct cursor {
    const struct query *query;
    size_t count;
    const struct provider *providers[PROVIDERS_MAX];
    struct position positions[PROVIDERS_MAX];
    struct pool tokens; /* holds the positions' tokens; the walk's owner frees it */
};

/* Appends URL-safe text. */
void cursor_write(const struct cursor *cursor, const struct keyring *ring, struct buf *out);

/* Sets the positions. */
bool cursor_read(struct cursor *cursor, const struct keyring *ring, const char *text);

#endif
