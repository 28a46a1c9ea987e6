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
 * the change in the total shows where to look for that user. That search is called a resync.
 */
#include "gateway/users/pager.h"

enum {
    RESYNCS_MAX = 3, /* for each page, so that a list that keeps changing is still read */
    CAP_MIN = 2,     /* no vendor is taken to cap its pages at a single row */
};

static size_t page_size_of(const struct pager *pager)
{
    return pager->provider->vendor.capabilities.page_size;
}

static bool is_resyncing(const struct pager *pager)
{
    return pager->resync.next < pager->resync.end;
}

/*
 * How many rows to ask for again: the last user seen and the rows without an id after that user.
 * There is no overlap while more rows are expected anyway.
 */
static size_t overlap_for(const struct pager *pager)
{
    const struct position *at = &pager->ahead;
    size_t rows = at->trailing + 1;

    if (at->last_seen == 0 || at->total > at->offset || pager->rows_follow || is_resyncing(pager))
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

    if (is_resyncing(pager)) {
        op->offset = pager->resync.next;
        op->limit = (size_t)(pager->resync.end - pager->resync.next);
    }
    pager->asked_offset = op->offset;
    pager->asked_limit = op->limit;
}

/*
 * Identifies how a page starts: the hash of its first user, combined with the number of rows
 * without an id before that user, so that a page which starts one such row later differs. 0 if no
 * row has an id.
 */
static uint64_t page_start_hash(const json_t *users)
{
    for (size_t i = 0; i < json_array_size(users); i++) {
        uint64_t hash = row_hash(json_array_get(users, i));

        if (hash != 0)
            return hash ^ i << 1;
    }
    return 0;
}

static bool starts_like_last_page(const struct pager *pager, const struct result *result)
{
    return pager->ahead.page_start != 0 &&
           page_start_hash(result->users) == pager->ahead.page_start;
}

/* The total, or -1 if there is none or if these rows, which start at `offset`, reach past it. */
static int64_t credible_total(const struct result *result, int64_t offset)
{
    int64_t count = (int64_t)json_array_size(result->users);

    return result->total < offset + count ? -1 : result->total;
}

/*
 * Starts a resync if one is needed, and returns whether it did.
 *
 * The change in the total tells how far the rows may have shifted since the last call. If they have
 * shifted backwards, or further than this reply reaches, the reply is useless until the position
 * has been found again. If the last user seen turns out to be gone, the fallback is the earlier of
 * the possible offsets, since listing a user twice is better than missing one.
 */
static bool start_resync(struct pager *pager, const struct result *result)
{
    const struct position *at = &pager->ahead;

    if (at->last_seen == 0 || at->total < 0 || result->total < 0 || pager->resyncs == RESYNCS_MAX ||
        rows_before(at, result->users) > 0 ||
        (pager->overlap > 0 && starts_like_last_page(pager, result)))
        return false;

    int64_t reach = (int64_t)page_size_of(pager);
    int64_t growth = MIN(result->total - at->total, INT32_MAX);
    int64_t moved = MAX(at->offset + growth, 0);

    if (growth < 0) {
        int64_t first = MAX(moved - 1 - (int64_t)at->trailing, 0);

        pager->resync = (struct resync){first, MIN(first + reach, at->offset), moved};
    } else if (growth > 0 &&
               moved > pager->asked_offset + (int64_t)json_array_size(result->users)) {
        pager->resync = (struct resync){MAX(moved - reach, at->offset), moved, at->offset};
    }
    pager->resyncs += is_resyncing(pager);
    return is_resyncing(pager);
}

static void continue_resync(struct pager *pager, const struct result *result)
{
    struct resync *resync = &pager->resync;
    struct position *at = &pager->ahead;
    int64_t count = (int64_t)json_array_size(result->users);
    int64_t found = (int64_t)rows_before(at, result->users);

    if (found == 0 && count > 0 && resync->next + count < resync->end) {
        resync->next += count;
        return;
    }
    at->offset = found > 0 ? resync->next + found : resync->fallback;
    at->total = credible_total(result, resync->next);
    at->page_start = 0;

    /* If the last user seen is gone, an overlap would bring a row that we cannot recognize. */
    pager->rows_follow = found == 0;
    *resync = (struct resync){0};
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
    bool full = pager->overlap > 1 && pager->overlap >= at->largest_page && !total_agrees;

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

    /* Shifted rows make each page start differently, so only a repeated page counts as a stall. */
    bool stalled = !whole && seen >= count && starts_like_last_page(pager, result);
    bool short_page = count < pager->asked_limit && count < MAX(at->largest_page, CAP_MIN);

    pager->stalls = stalled ? pager->stalls + 1 : 0;
    pager->rows_follow = result->more;
    at->total = credible_total(result, start);
    at->asked = true;
    if (count == 0) {
        at->ended = true;
        return;
    }

    at->page_start = page_start_hash(result->users);
    at->largest_page = MAX(at->largest_page, count);
    at->offset = start + (int64_t)seen;
    at->ended = pager_add_rows(pager, result->users, seen) && !stalled &&
                (whole || (short_page && !result->more && at->total == at->offset));
}

void offset_pager_take(struct pager *pager, const struct result *result)
{
    if (is_resyncing(pager))
        continue_resync(pager, result);
    else if (is_overlap_alone(pager, result))
        take_overlap_alone(pager, result);
    else if (needs_trial(pager, result))
        pager->trial = TRIAL_DUE;
    else if (!start_resync(pager, result))
        take_rows(pager, result);
}
