/*
 * Paging by offset, where neither the vendor's total nor the size of its pages can be trusted.
 *
 * A total may be stale, capped or merely the page's own size, and a short page may be the vendor's
 * cap. So a list ends only when the vendor has shown that no row follows:
 *
 * - a page is empty, and does not say that more follow;
 * - the last row was asked for again together with what follows, and came alone. This overlap is
 *   used wherever the total promises no more rows, as some servers answer an offset past the end
 *   with an error, or with the top of the list;
 * - a page is shorter than others that the vendor has sent, and the total agrees;
 * - the vendor ignores the offset, but has sent its whole list;
 * - the vendor rounds offsets down to a page's start, and the page for the next row lacks that row.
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
    if (pager->aligned_limit > 0)
        wanted = pager->aligned_limit;
    else if (pager->stalls > 0)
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
    op->largest_page = at->largest_page;
    op->fixed_page_size = at->fixed_page_size;
    pager->aligned_limit = 0;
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

/*
 * The offset of the reply's first row. Some vendors round the offset down to a page's start and say
 * so, but others name a wrong start for the right rows. The vendor is believed if that better
 * explains where the last user seen is or, without that user, if it names just such a rounding.
 */
static int64_t offset_of_reply(const struct pager *pager, const struct result *result)
{
    int64_t asked = pager->asked_offset, early = result->rows_early;
    int64_t found = (int64_t)rows_before(&pager->ahead, result->users);
    int64_t expected = pager->ahead.offset - asked;
    bool is_rounding = early > 1 && early < asked && early == asked % (int64_t)pager->asked_limit;

    if (found > 0 && !is_resyncing(pager))
        return (found - expected) * 2 > early ? asked - early : asked;
    return is_rounding ? asked - early : asked;
}

/* The total, or -1 if there is none or if these rows, which start at `offset`, reach past it. */
static int64_t credible_total(const struct result *result, int64_t offset)
{
    int64_t count = (int64_t)json_array_size(result->users);

    return result->total < offset + count ? -1 : result->total;
}

/* A page from further down cannot hold the whole list, so such a total counts only the page. */
static bool total_is_page_size(const struct pager *pager, const struct result *result)
{
    return result->total > 0 && result->total == (int64_t)json_array_size(result->users) &&
           result->rows_early < pager->asked_offset;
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

    if (at->last_seen == 0 || at->total < 0 || result->total < 0 ||
        total_is_page_size(pager, result) || pager->resyncs == RESYNCS_MAX ||
        rows_before(at, result->users) > 0 ||
        ((pager->overlap > 0 || pager->stalls > 0) && starts_like_last_page(pager, result)))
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
    int64_t start = offset_of_reply(pager, result);

    if (found == 0 && start + count > resync->next && start + count < resync->end) {
        resync->next = start + count;
        return;
    }
    at->offset = found > 0 ? start + found : resync->fallback;
    at->total = credible_total(result, start);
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
    int64_t start = offset_of_reply(pager, result);
    bool is_later_page = start > 0 && start < pager->asked_offset;

    return pager->asked_offset > 0 && !is_later_page && starts_like_last_page(pager, result) &&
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

/*
 * Whether the vendor says that the page is from the top, as rounding would make it, while nothing
 * in the page tells if that is true. A call whose offset needs no rounding removes the doubt.
 */
static bool may_be_from_top(const struct pager *pager, const struct result *result)
{
    int64_t asked = pager->asked_offset;

    return asked > 0 && result->rows_early == asked && asked < (int64_t)pager->asked_limit &&
           rows_before(&pager->ahead, result->users) == 0 && !starts_like_last_page(pager, result);
}

static void ask_aligned(struct pager *pager)
{
    pager->rows_follow = true;
    pager->aligned_limit = (size_t)pager->ahead.offset;
}

/* An empty page that says that more rows follow is asked for again, in the largest size. */
static void take_empty_page(struct pager *pager, const struct result *result)
{
    struct position *at = &pager->ahead;

    at->total = credible_total(result, pager->asked_offset);
    at->asked = true;
    at->ended = !result->more || ++pager->stalls == STALLS_MAX;
    pager->rows_follow = result->more;
    if (at->ended) {
        pager->ended_early = result->more;
        pager->stalls = 0;
    }
}

/*
 * The page has started before the offset and brought nobody new, so it may end just short of the
 * next row. That row is asked for without an overlap, and at last by itself. A page from the top
 * never ends the list, as the vendor may be one that ignores offsets.
 */
static void take_early_page(struct pager *pager, int64_t start)
{
    pager->rows_follow = true;
    if (start == 0) {
        pager->aligned_limit = pager->stalls == STALLS_MAX - 1 ? 1 : 0;
        return;
    }
    pager->stalls = 0;
    pager->aligned_limit = pager->overlap == 0 ? 1 : 0;
    pager->ahead.ended |= pager->overlap == 0 && pager->asked_limit == 1;
}

static void take_rows(struct pager *pager, const struct result *result)
{
    struct position *at = &pager->ahead;
    size_t count = json_array_size(result->users), seen = count_seen(pager, result);
    bool whole = is_whole_list(pager, result);
    int64_t start = whole ? 0 : offset_of_reply(pager, result);
    bool early = !whole && start < pager->asked_offset;
    int64_t resume_at = start + (int64_t)seen;

    /* Without the last user seen, only counting tells which rows of an early page are new. */
    if (early && rows_before(at, result->users) == 0) {
        seen = MIN(count, (size_t)(at->offset - start));
        resume_at = at->offset;
    }

    /* Shifted rows make each page start differently, so only a repeated page counts as a stall. */
    bool repeated = starts_like_last_page(pager, result);
    bool stalled = !whole && seen >= count && repeated;
    bool short_page = count < pager->asked_limit && count < MAX(at->largest_page, CAP_MIN);

    pager->stalls = stalled ? pager->stalls + 1 : 0;
    pager->rows_follow = result->more;
    at->total = credible_total(result, start);
    at->asked = true;
    /* A page that was only looked at is asked for again, and must not seem repeated then. */
    if (seen > 0 || pager->row_count < pager->limit)
        at->page_start = page_start_hash(result->users);
    at->largest_page = MAX(at->largest_page, count);
    at->offset = resume_at;
    at->ended = pager_add_rows(pager, result->users, seen) && !stalled &&
                (whole || (short_page && !result->more && at->total == at->offset));
    if (early && seen >= count)
        take_early_page(pager, start);

    /* A vendor that rounds may send its first page again too, but not for the one row after it. */
    pager->ignores_offset |= repeated && pager->asked_limit == 1;
    if (whole && result->rows_early > 0 &&
        (!pager->ignores_offset || pager->asked_offset < (int64_t)count)) {
        at->ended = false;
        pager->rows_follow = true;
        pager->aligned_limit = 1;
    }
}

void offset_pager_take(struct pager *pager, const struct result *result)
{
    if (result->fixed_page_size > 0)
        pager->ahead.fixed_page_size = result->fixed_page_size;

    if (is_resyncing(pager))
        continue_resync(pager, result);
    else if (is_overlap_alone(pager, result))
        take_overlap_alone(pager, result);
    else if (needs_trial(pager, result))
        pager->trial = TRIAL_DUE;
    else if (start_resync(pager, result))
        return;
    else if (json_array_size(result->users) == 0)
        take_empty_page(pager, result);
    else if (may_be_from_top(pager, result))
        ask_aligned(pager);
    else
        take_rows(pager, result);
}
