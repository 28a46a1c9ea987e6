/*
 * Paging by the vendor's opaque token. Only the lack of a next token ends such a list, never a
 * short or empty page.
 *
 * The size of the vendor's pages is chosen once, since RFC 9865 forbids a change and some vendors
 * have only one size. The caller's page may therefore end inside the vendor's. The position then
 * keeps that page's token, and the next request fetches it again and skips what has been seen.
 */
#include "gateway/users/pager.h"

#include "gateway/base/text.h"

/* A listing that starts with a tiny `limit` must not be tied to tiny pages. */
enum { PAGE_SIZE_MIN = 20 };

void token_pager_start(struct pager *pager)
{
    struct position *at = &pager->ahead;
    size_t most = pager->provider->vendor.capabilities.page_size;

    /* Whatever was read by offset has to be found again in the first page. */
    at->page_size = at->offset > 0 ? most : MIN(MAX(pager->limit, PAGE_SIZE_MIN), most);
    at->page_rows = 0;
    at->total = -1;
    pager->stalls = 0;
}

static bool is_at_top(const struct position *at)
{
    return at->pages == 0 && at->page_rows == 0;
}

/*
 * How many leading rows have been seen before. If the users on both sides of the position are gone,
 * the page is read from its start, since listing a user twice is better than missing one.
 */
static size_t count_seen(const struct position *at, const json_t *users)
{
    size_t seen = rows_before(at, users);

    if (seen > 0 || at->page_rows == 0)
        return seen;
    if (at->page_rows <= at->trailing)
        return at->page_rows;

    for (size_t i = 0; at->next_row != 0 && i < json_array_size(users); i++) {
        if (row_hash(json_array_get(users, i)) == at->next_row)
            return i;
    }
    return 0;
}

/*
 * Moves on to the page that `token` names, unless the tokens go round in a cycle. Brent's algorithm
 * finds a cycle of any length with one stored hash, which is replaced at each power of two.
 */
static void advance_to_next_page(struct pager *pager, const char *token)
{
    struct position *at = &pager->ahead;
    uint64_t hash = quick_hash(token, strlen(token), 0);

    if (strlen(token) > PAGE_TOKEN_MAX || text_has_control(token) || text_is_damaged(token)) {
        fault_set(&pager->fault, FAULT_PROVIDER_ERROR,
                  "The provider's token for the next page is malformed, or longer than %d bytes.",
                  PAGE_TOKEN_MAX);
    } else if (text_is(token, at->token) || hash == at->checkpoint) {
        pager_fail_stalled(pager);
    } else {
        at->token = pool_strdup(pager->tokens, token);
        at->page_rows = 0;
        at->pages++;
        if ((at->pages & (at->pages - 1)) == 0)
            at->checkpoint = hash;
    }
}

void token_pager_take(struct pager *pager, const struct result *result)
{
    struct position *at = &pager->ahead;
    size_t count = json_array_size(result->users), seen = count_seen(at, result->users);

    /* Starting again from the top, after many pages by offset, would repeat them all. */
    if (is_at_top(at) && seen == 0 && at->offset > (int64_t)at->page_size) {
        fault_set(&pager->fault, FAULT_PROVIDER_ERROR,
                  "The provider has stopped taking offsets in the middle of its list.");
        return;
    }

    /* Keep the lowest total so far. A higher one may count users added before the position. */
    at->total = is_at_top(at) ? result->total : MIN(at->total, result->total);
    at->offset = is_at_top(at) ? (int64_t)seen : at->offset;
    if (at->total < at->offset + (int64_t)(count - MIN(seen, count)) ||
        (is_at_top(at) && result->next_token != NULL && at->total == (int64_t)count))
        at->total = -1;

    if (seen < count)
        pager->stalls = 0;
    else if (count > 0 && at->pages > 0 && at->page_rows == 0)
        pager->stalls++;

    pager->trial = TRIAL_OVER;
    at->asked = true;
    if (!pager_add_rows(pager, result->users, seen))
        return;

    if (result->next_token != NULL)
        advance_to_next_page(pager, result->next_token);
    else
        at->ended = true;
    pager->cut_off = result->cut_off;
}
