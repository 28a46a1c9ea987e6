/*
 * Paging by offset, where neither the vendor's total nor the size of its pages can be trusted.
 *
 * A total may be stale, capped or merely the page's own size, and a short page may be the vendor's
 * cap. So a list ends only when the vendor has shown that no row follows:
 *
 * - a page is empty;
 * - the last row was asked for again together with what follows, and came alone. This overlap is
 *   used wherever the total promises no more rows, as some servers answer an offset past the end
 *   with an error, or with the top of the list;
 * - a page is shorter than others that the vendor has sent, and the total agrees;
 * - the vendor ignores the offset, but has sent its whole list.
 *
 * Users who are added or removed meanwhile shift the rows. The last user seen shows how far, and
 * the change in the total shows where to look for that user.
 */
#include "gateway/users/pager.h"

enum {
    SEARCHES_MAX = 3, /* for each page, so that a list that never rests still gets read */
    CAP_MIN = 2,      /* no vendor is taken to cap its pages at a single row */
};

static size_t page_size_of(const struct pager *pager)
{
    return pager->provider->vendor.capabilities.page_size;
}

static bool is_searching(const struct pager *pager)
{
    return pager->search.next < pager->search.end;
}

static size_t overlap_for(const struct pager *pager)
{
    const struct position *at = &pager->ahead;
    size_t rows = at->trailing + 1;

    if (at->last_seen == 0 || at->total > at->offset || pager->rows_follow || is_searching(pager))
        return 0;
    return rows < page_size_of(pager) && (int64_t)rows <= at->offset ? rows : 0;
}

void offset_pager_prepare(struct pager *pager, size_t wanted, struct operation *op)
{
    const struct position *at = &pager->ahead;

    /* A vendor that ignores the offset can still be read as far as one page reaches. */
    if (pager->stalls > 0)
        wanted = page_size_of(pager);
    else if (wanted == 0 || (at->last_seen != 0 && at->total == at->offset && pager->row_count > 0))
        wanted = 1;

    pager->overlap = overlap_for(pager);
    op->offset = at->offset - (int64_t)pager->overlap;
    op->limit = MIN(wanted + pager->overlap, page_size_of(pager));

    if (is_searching(pager)) {
        op->offset = pager->search.next;
        op->limit = (size_t)(pager->search.end - pager->search.next);
    }
    pager->asked_offset = op->offset;
    pager->asked_limit = op->limit;
}

/*
 * How a page starts: the first mark, combined with the number of rows without an id before it, so
 * that a page which starts one such row later differs. 0 if no row has an id.
 */
static uint64_t start_of(const json_t *users)
{
    for (size_t i = 0; i < json_array_size(users); i++) {
        uint64_t mark = row_mark(json_array_get(users, i));

        if (mark != 0)
            return mark ^ i << 1;
    }
    return 0;
}

static bool starts_like_last_page(const struct pager *pager, const struct result *result)
{
    return pager->ahead.page_start != 0 && start_of(result->users) == pager->ahead.page_start;
}

/* -1 if there is none, or if these rows, which start at `offset`, reach past it. */
static int64_t credible_total(const struct result *result, int64_t offset)
{
    int64_t count = (int64_t)json_array_size(result->users);

    return result->total < offset + count ? -1 : result->total;
}

/*
 * The total tells how far the rows may have moved since the last call. If that is backwards, or
 * further than this reply reaches, the reply is of no use until the place has been found again.
 * Should the last user seen be gone, it steps back: a user twice is better than a user missed.
 */
static bool start_search(struct pager *pager, const struct result *result)
{
    const struct position *at = &pager->ahead;

    if (at->last_seen == 0 || at->total < 0 || result->total < 0 ||
        pager->searches == SEARCHES_MAX || rows_before(at, result->users) > 0 ||
        (pager->overlap > 0 && starts_like_last_page(pager, result)))
        return false;

    int64_t reach = (int64_t)page_size_of(pager);
    int64_t growth = MIN(result->total - at->total, INT32_MAX);
    int64_t moved = MAX(at->offset + growth, 0);

    if (growth < 0) {
        int64_t first = MAX(moved - 1 - (int64_t)at->trailing, 0);

        pager->search = (struct search){first, MIN(first + reach, at->offset), moved};
    } else if (growth > 0 &&
               moved > pager->asked_offset + (int64_t)json_array_size(result->users)) {
        pager->search = (struct search){MAX(moved - reach, at->offset), moved, at->offset};
    }
    pager->searches += is_searching(pager);
    return is_searching(pager);
}

static void search_rows(struct pager *pager, const struct result *result)
{
    struct search *search = &pager->search;
    struct position *at = &pager->ahead;
    int64_t count = (int64_t)json_array_size(result->users);
    int64_t found = (int64_t)rows_before(at, result->users);

    if (found == 0 && count > 0 && search->next + count < search->end) {
        search->next += count;
        return;
    }
    at->offset = found > 0 ? search->next + found : search->fallback;
    at->total = credible_total(result, search->next);
    at->page_start = 0;

    /* With that user gone, an overlap would ask for a row that cannot be known as seen. */
    pager->rows_follow = found == 0;
    *search = (struct search){0};
}

static bool has_list_changed(const struct pager *pager, const struct result *result)
{
    int64_t total = credible_total(result, pager->asked_offset);

    return total >= 0 && pager->ahead.total >= 0 && total != pager->ahead.total;
}

/* Whether the vendor seems to have ignored the offset, and may be able to page by token. */
static bool needs_trial(const struct pager *pager, const struct result *result)
{
    return pager->provider->vendor.capabilities.paging == PAGING_EITHER &&
           pager->trial == TRIAL_NONE && pager->asked_offset > 0 &&
           pager->ahead.offset <= (int64_t)page_size_of(pager) &&
           starts_like_last_page(pager, result) &&
           (pager->overlap == 0 || rows_before(&pager->ahead, result->users) != pager->overlap);
}

/*
 * How many leading rows have been seen before. Users added meanwhile push old rows onto the next
 * page; and a broken vendor sends the same page whatever is asked.
 */
static size_t count_seen(const struct pager *pager, const struct result *result)
{
    size_t seen = rows_before(&pager->ahead, result->users);

    if (seen == 0 && !has_list_changed(pager, result) && starts_like_last_page(pager, result))
        return json_array_size(result->users);
    return seen;
}

/* Whether the vendor has ignored the offset, and has sent all the rows that it has. */
static bool is_whole_list(const struct pager *pager, const struct result *result)
{
    size_t count = json_array_size(result->users);

    return pager->asked_offset > 0 && starts_like_last_page(pager, result) &&
           rows_before(&pager->ahead, result->users) > pager->overlap && !result->more &&
           result->total == (int64_t)count &&
           (count > pager->asked_limit ||
            (count < pager->asked_limit && !page_may_be_capped(count)));
}

/* Whether the reply holds only the rows that were asked for again. */
static bool is_overlap_alone(const struct pager *pager, const struct result *result)
{
    size_t count = json_array_size(result->users);

    return count > 0 && count <= pager->overlap &&
           rows_before(&pager->ahead, result->users) == pager->overlap &&
           (pager->stalls == 0 || !starts_like_last_page(pager, result));
}

static void take_overlap_alone(struct pager *pager, const struct result *result)
{
    struct position *at = &pager->ahead;
    bool total_agrees = result->total == at->offset && pager->asked_offset > 0;

    /* Several rows of overlap may have filled a page that the vendor has capped. */
    bool full = pager->overlap > 1 && pager->overlap >= at->served && !total_agrees;

    at->total = credible_total(result, pager->asked_offset);
    pager->stalls = 0;
    pager->rows_follow = result->more || full || at->total > at->offset;
    at->ended = !pager->rows_follow;
}

static void take_rows(struct pager *pager, const struct result *result)
{
    struct position *at = &pager->ahead;
    size_t count = json_array_size(result->users), seen = count_seen(pager, result);
    bool whole = is_whole_list(pager, result);
    int64_t start = whole ? 0 : pager->asked_offset;

    /* Rows that have shifted begin each page differently; only a page that stands still counts. */
    bool stalled = !whole && seen >= count && starts_like_last_page(pager, result);
    bool short_page = count < pager->asked_limit && count < MAX(at->served, CAP_MIN);

    pager->stalls = stalled ? pager->stalls + 1 : 0;
    pager->rows_follow = result->more;
    at->total = credible_total(result, start);
    at->asked = true;
    if (count == 0) {
        at->ended = true;
        return;
    }

    at->page_start = start_of(result->users);
    at->served = MAX(at->served, count);
    at->offset = start + (int64_t)seen;
    at->ended = pager_add_rows(pager, result->users, seen) && !stalled &&
                (whole || (short_page && !result->more && at->total == at->offset));
}

void offset_pager_take(struct pager *pager, const struct result *result)
{
    if (is_searching(pager))
        search_rows(pager, result);
    else if (is_overlap_alone(pager, result))
        take_overlap_alone(pager, result);
    else if (needs_trial(pager, result))
        pager->trial = TRIAL_DUE;
    else if (!start_search(pager, result))
        take_rows(pager, result);
}
