#include "gateway/users/listing.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/tokens/call.h"
#include "gateway/users/pager.h"

enum { DEADLINE_MS = 30000 }; /* after which a short page is better than none */

struct listed_provider {
    struct listing *listing;
    struct pager pager;
};

struct listing {
    struct cursor *cursor;
    size_t limit;
    int64_t deadline;
    size_t calls; /* of this round, still under way */
    page_fn *done;
    void *arg;
    struct listed_provider listed[]; /* one for each of the cursor's providers */
};

/* A page while it is put together. */
struct assembly {
    struct page page;
    struct profile **users;
    struct omission *omissions;
    size_t room; /* how many more rows fit */
};

static void next_round(void *arg);

static void on_rows(void *arg, struct result *result)
{
    struct listed_provider *listed = arg;

    pager_take(&listed->pager, result);
    if (--listed->listing->calls == 0)
        next_round(listed->listing);
}

static void fetch_rows(struct listed_provider *listed, size_t wanted)
{
    struct operation op = {.kind = OP_LIST, .query = listed->listing->cursor->query};

    pager_prepare(&listed->pager, wanted, &op);
    listed->listing->calls++;
    call_as_app(&(struct vendor_call){listed->pager.provider, op}, on_rows, listed);
}

/*
 * Starts a round. `room` is what is left of the page after the rows that earlier providers have
 * given or are expected to give. A provider that has never been asked is expected to give none, so
 * that the first round reaches all of them.
 */
static void start_round(struct listing *listing)
{
    size_t room = listing->limit;

    for (size_t i = 0; i < listing->cursor->count; i++) {
        struct pager *pager = &listing->listed[i].pager;
        const struct position *at = &pager->ahead;

        room -= MIN(room, pager->row_count);
        if (at->ended || pager->fault.code != FAULT_NONE ||
            (room == 0 && !pager_needs_lookahead(pager)))
            continue;

        fetch_rows(&listing->listed[i], room);
        if (at->asked)
            room -= at->total >= at->offset ? MIN(room, (size_t)(at->total - at->offset)) : room;
    }
}

static void add_row(struct assembly *assembly, const struct provider *provider,
                    const struct row *row)
{
    struct page *page = &assembly->page;

    assembly->room--;
    if (row->user != NULL)
        assembly->users[page->user_count++] = row->user;
    else
        assembly->omissions[page->omission_count++] = (struct omission){
            .provider = provider,
            .subject = json_get_text(row->unreadable, "subject"),
            .detail = user_why_unreadable(row->unreadable),
            .is_record = true,
        };
}

static const char *explain_remainder(const struct pager *pager)
{
    if (pager->cut_off)
        return "The provider lets a listing reach only so many users, and this one is cut off "
               "there. Narrow it with a filter to find the others.";
    if (pager->ended_early)
        return "The provider says that more users follow, but sends only empty pages. Either that "
               "is wrong, or some users were not listed.";
    return "The provider's list has ended with fewer users than its own total. Either that is "
           "wrong, or some users were not listed.";
}

/* Adds the pager's rows to the page, and moves the provider's position past them. */
static void deliver_rows(struct assembly *assembly, struct pager *pager, struct position *at)
{
    size_t taken = MIN(pager->row_count, assembly->room);
    bool failed = pager->fault.code != FAULT_NONE;

    for (size_t i = 0; i < taken; i++)
        add_row(assembly, pager->provider, &pager->rows[i]);

    if (taken == pager->row_count && !failed)
        *at = pager->ahead;
    else if (taken > 0)
        *at = pager->rows[taken - 1].after;

    /*
     * Past the first row, the total stays the one that came with the position, since the pager
     * compares it with the next total to tell how far the rows have shifted.
     */
    if (at->offset == 0)
        at->total = pager->ahead.total;
    at->asked = pager->ahead.asked;

    /* Either the total is wrong or the vendor lists only so many, and the caller must know. */
    if (at->ended && (pager->cut_off || pager->ended_early || at->total > at->offset)) {
        at->total = pager->ahead.total = -1;
        assembly->omissions[assembly->page.omission_count++] = (struct omission){
            .provider = pager->provider,
            .detail = explain_remainder(pager),
        };
    }

    /* This provider has more users, and they come before those of the next one. */
    if (!at->ended && !failed)
        assembly->room = 0;
}

static void finish(struct listing *listing)
{
    struct cursor *cursor = listing->cursor;
    size_t count = cursor->count, failures = 0, unfinished = 0;
    struct fault *faults = mem_calloc(count, sizeof(struct fault));
    struct assembly assembly = {
        .users = mem_calloc(listing->limit, sizeof(struct profile *)),
        .omissions = mem_calloc(listing->limit + count, sizeof(struct omission)),
        .room = listing->limit,
    };
    struct page *page = &assembly.page;

    *page =
        (struct page){.users = assembly.users, .omissions = assembly.omissions, .faults = faults};

    for (size_t i = 0; i < count; i++) {
        struct pager *pager = &listing->listed[i].pager;
        struct position *at = &cursor->positions[i];

        faults[i] = pager->fault;
        failures += pager->fault.code != FAULT_NONE;
        unfinished += !at->ended;
        deliver_rows(&assembly, pager, at);

        page->more |= !at->ended;
        if (page->total >= 0 &&
            (!at->asked || pager->ahead.total < 0 ||
             __builtin_add_overflow(page->total, pager->ahead.total, &page->total)))
            page->total = -1;
    }
    page->all_failed =
        failures > 0 && failures == unfinished && page->user_count + page->omission_count == 0;

    /* The callback may free the cursor. */
    listing->done(listing->arg, page);

    for (size_t i = 0; i < count; i++)
        pager_free(&listing->listed[i].pager);
    mem_free(assembly.users);
    mem_free(assembly.omissions);
    mem_free(faults);
    mem_free(listing);
}

static void next_round(void *arg)
{
    struct listing *listing = arg;

    if (clock_steady() < listing->deadline)
        start_round(listing);
    if (listing->calls == 0)
        finish(listing);
}

void listing_start(struct cursor *cursor, size_t limit, may_ask_fn *may_ask, page_fn *done,
                   void *arg)
{
    struct listing *listing =
        mem_calloc(1, sizeof(*listing) + cursor->count * sizeof(struct listed_provider));

    *listing = (struct listing){
        .cursor = cursor,
        .limit = limit,
        .deadline = clock_steady() + DEADLINE_MS,
        .done = done,
        .arg = arg,
    };
    for (size_t i = 0; i < cursor->count; i++) {
        listing->listed[i] = (struct listed_provider){
            listing, {cursor->providers[i], &cursor->tokens, limit, cursor->positions[i]}};
        if (!cursor->positions[i].ended)
            may_ask(arg, cursor->providers[i], &listing->listed[i].pager.fault);
    }
    loop_defer(next_round, listing);
}
