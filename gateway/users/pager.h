/*
 * A pager reads one provider's part of a page, call by call. It says what to ask the vendor for
 * next, and turns each reply into rows that have not been seen before. It makes no call itself.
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

/* A look for the last user seen, among the offsets from `next` up to `end`. */
struct search {
    int64_t next;
    int64_t end;
    int64_t fallback; /* where to go on if that user is not there */
};

/*
 * Where a vendor may page either way and has ignored an offset, it is asked for a page of one row
 * by token. It knows tokens if it gives one for the next page.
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
    struct position ahead; /* past all of `rows` */

    struct row *rows;
    size_t row_count;
    struct fault fault; /* once it is set, no further call is made */
    int stalls;

    /* Paging by offset */
    int64_t asked_offset; /* these three describe the call under way */
    size_t asked_limit;
    size_t overlap;   /* how many rows it asks for again */
    bool rows_follow; /* the last reply said so, whatever its total */
    int searches;
    struct search search;

    enum trial trial;
};

/* Sets the place and the limit of an OP_LIST that is to bring `wanted` rows; that may be 0. */
void pager_prepare(struct pager *pager, size_t wanted, struct operation *op);

/* Takes the result of that operation. */
void pager_take(struct pager *pager, const struct result *result);

/* Whether a call is needed even though the page is full, to learn if the list ends here. */
bool pager_is_unsure(const struct pager *pager);

void pager_free(struct pager *pager);

/* The rest is for the two ways of paging. */

/* 0 for a record without an id. */
uint64_t row_mark(const json_t *user);

/* How many of `users` come before the place, going by the last user seen; 0 if that one is absent.
 */
size_t rows_before(const struct position *at, const json_t *users);

/* Adds the rows from `first` on and moves past them. False if the page had no room for all. */
bool pager_add_rows(struct pager *pager, const json_t *users, size_t first);

void pager_fail_stalled(struct pager *pager);

void offset_pager_prepare(struct pager *pager, size_t wanted, struct operation *op);
void offset_pager_take(struct pager *pager, const struct result *result);

/* Goes over to tokens, from the top of the list. */
void token_pager_start(struct pager *pager);
void token_pager_take(struct pager *pager, const struct result *result);

#endif
