/*
 * A pager reads one provider's part of a page, call by call. It makes no call itself: the listing
 * alternates pager_prepare(), which says what to ask the vendor for, and pager_take(), which turns
 * the reply into rows that have not been seen before.
 *
 * Users come and go between calls, and vendors cap, repeat and miscount their pages. So a position
 * is not just a number. It also names the last user seen, and each reply is searched for that user
 * to find where the new rows start. Every row keeps the position after it, because the caller's
 * page may end at any row.
 *
 * pager_offset.c and pager_token.c hold the two ways of paging, and pager.c what they share.
 */
#ifndef IDMUX_USERS_PAGER_H
#define IDMUX_USERS_PAGER_H

#include "gateway/profiles/profile.h"
#include "gateway/users/cursor.h"

/* So many replies in a row with nobody new mean that the vendor is not paging. */
enum { STALLS_MAX = 3 };

struct row {
    struct profile *user; /* NULL if the record cannot be read */
    json_t *unreadable;   /* then this is set instead; see user_unreadable() */
    struct position after;
};

/* After rows have shifted: a search for the last user seen, from offset `next` up to `end`. */
struct resync {
    int64_t next;
    int64_t end;
    int64_t fallback; /* where to go on if that user is not there */
};

/*
 * If a vendor may page either way and has ignored an offset, a trial request asks it for one row by
 * token. The vendor supports tokens if its reply has one for the next page.
 */
enum trial {
    TRIAL_NONE,
    TRIAL_DUE,
    TRIAL_PASSED, /* and the first real page has not come yet */
    TRIAL_OVER,
};

/* Starts zeroed but for its first four members. */
struct pager {
    const struct provider *provider;
    struct pool *tokens;
    size_t limit;          /* of the caller's page, so further rows are not kept */
    struct position ahead; /* the position after the last of `rows` */

    struct row *rows;
    size_t row_count;
    struct fault fault; /* once it is set, no further call is made */
    bool cut_off;       /* the list has ended at the vendor's ceiling */
    int stalls;         /* replies in a row that brought nobody new */

    /* Paging by offset */
    int64_t asked_offset; /* these three describe the call under way */
    size_t asked_limit;
    size_t overlap;       /* how many rows it asks for that have been seen */
    bool rows_follow;     /* rows are expected, whatever the total says */
    size_t aligned_limit; /* if not 0, the next call asks for so many: a divisor of the offset */
    bool ignores_offset;  /* a call for a single row has brought the last page again */
    bool ended_early;     /* the list has ended although the vendor says that rows follow */
    int resyncs;          /* how many have been started */
    struct resync resync;

    enum trial trial;
};

/* Sets the position and the limit of an OP_LIST that is to bring `wanted` rows; that may be 0. */
void pager_prepare(struct pager *pager, size_t wanted, struct operation *op);

/* Takes the result of that operation. */
void pager_take(struct pager *pager, const struct result *result);

/* Whether a call is needed even though the page is full, to learn if the list ends here. */
bool pager_needs_lookahead(const struct pager *pager);

void pager_free(struct pager *pager);

/* The rest is for the two ways of paging. */

/* A hash of the user's subject. It is 0 only for a record without an id. */
uint64_t row_hash(const json_t *user);

/* How many of `users` come before the position. 0 if the last user seen is not among them. */
size_t rows_before(const struct position *at, const json_t *users);

/* Adds the rows from `first` on and moves past them. False if the page had no room for all. */
bool pager_add_rows(struct pager *pager, const json_t *users, size_t first);

void pager_fail_stalled(struct pager *pager);

void offset_pager_prepare(struct pager *pager, size_t wanted, struct operation *op);
void offset_pager_take(struct pager *pager, const struct result *result);

/* Switches to paging by token, which starts from the top of the list. */
void token_pager_start(struct pager *pager);
void token_pager_take(struct pager *pager, const struct result *result);

#endif
