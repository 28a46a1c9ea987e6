/*
 * A cursor says where a listing stands at each provider.
 *
 * The gateway keeps no state between pages. All of it travels in the cursor, so any replica can
 * serve the next page. The cursor is encrypted and authenticated, so a caller can neither read nor
 * alter it. The providers and the query are not stored in it, but are the associated data of the
 * encryption: with other ones, it fails to decrypt. cursor.c has the layout.
 */
#ifndef IDMUX_USERS_CURSOR_H
#define IDMUX_USERS_CURSOR_H

#include "gateway/base/mem.h"
#include "gateway/config/config.h"

/* A position between two rows of one provider's list. A row is identified by row_hash(). */
struct position {
    int64_t offset; /* how many rows come before this position */
    int64_t total;  /* -1 if the vendor gave none, or one that its rows have disproved */

    /* Vendors offer no snapshot, so the position is found again by the last user before it. */
    uint64_t last_seen; /* that user's hash, or 0 for none */
    uint64_t trailing;  /* rows without an id between that user and this position */

    /* Paging by offset */
    uint64_t page_start;      /* a hash of how the last page began, to notice a repeated page */
    size_t largest_page;      /* the most rows in one reply so far; rounded down in a cursor */
    uint64_t fixed_page_size; /* see struct result; 0 if the adapter has named none */

    /* Paging by token, which is in use if `page_size` is not 0 */
    uint64_t page_size;
    const char *token;   /* of the page that this position is in; NULL for the first */
    uint64_t page_rows;  /* how many of that page's rows come before this position */
    uint64_t next_row;   /* the hash of the row after this position, if it is in that page */
    uint64_t pages;      /* how many pages come before that one */
    uint64_t checkpoint; /* the hash of an earlier token, to notice a cycle of pages */

    bool asked; /* the vendor has answered at least once */
    bool ended; /* no row follows */
};

/*
 * The owner sets the query and the providers. With zeroed positions, a listing starts at the top.
 */
struct cursor {
    const struct query *query;
    size_t count;
    const struct provider *providers[PROVIDERS_MAX];
    struct position positions[PROVIDERS_MAX];
    struct pool tokens; /* holds the positions' tokens; the cursor's owner frees it */
};

/* Appends the encrypted cursor as URL-safe text. */
void cursor_write(const struct cursor *cursor, const struct keyring *ring, struct buf *out);

/* Sets the positions from `text`. False if it was altered, or is for another query or providers. */
bool cursor_read(struct cursor *cursor, const struct keyring *ring, const char *text);

#endif
