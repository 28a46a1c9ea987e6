#include "gateway/directory/listing.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/directory/vendor.h"

enum {
    STALLS_MAX = 3,      /* vendor pages in a row with nobody new */
    SEARCHES_MAX = 3,    /* for each page, so that a list that never rests still gets read */
    PATIENCE_MS = 30000, /* after which a short page is better than none */
};

struct row {
    struct profile *user;
    struct position after;
};

/* A look for the last user seen, among the offsets from `next` up to `end`. */
struct search {
    int64_t next;
    int64_t end;
    int64_t fallback; /* where to go on if that user is not there */
};

struct source_state {
    struct listing *listing;
    size_t index;
    struct position ahead; /* past all that has been fetched */
    struct row *rows;
    size_t row_count;
    size_t wanted; /* of the call under way */
    int stalls;
    int searches;
    struct search search;
};

struct listing {
    struct walk *walk;
    size_t limit;
    int64_t deadline;
    size_t calls;
    struct source_state *sources;
    struct fault *faults;
    page_fn *done;
    void *arg;
};

static uint64_t mark_of(const json_t *user)
{
    const char *subject = json_get_text(user, "subject");

    return quick_hash(subject, strlen(subject), 0) | 1;
}

/* How many rows there are up to and including the last user seen; 0 if that user is not there. */
static size_t rows_to_last_seen(const struct position *at, const json_t *users, size_t count)
{
    while (count > 0 && mark_of(json_array_get(users, count - 1)) != at->last_seen)
        count--;
    return count;
}

/*
 * How many leading rows have been seen before. Vendors page by offset, so users added meanwhile
 * push old rows onto the next page; and a broken vendor sends the same page whatever is asked.
 */
static size_t count_seen(const struct position *at, const struct result *result, size_t count)
{
    size_t seen = rows_to_last_seen(at, result->users, count);
    bool repeated = count > 0 && result->total == at->total &&
                    mark_of(json_array_get(result->users, 0)) == at->page_start;

    return seen == 0 && repeated ? count : seen;
}

static bool is_searching(const struct source_state *source)
{
    return source->search.next < source->search.end;
}

/*
 * The total tells how far the rows may have moved since the last call. If that is backwards, or
 * further than this reply reaches, the reply is of no use until the walk has found its place again.
 * Should the last user seen be gone, it steps back: a user twice is better than a user missed.
 */
static bool start_search(struct source_state *source, const struct result *result, size_t count)
{
    const struct provider *provider = source->listing->walk->providers[source->index];
    const struct position *at = &source->ahead;

    if (at->last_seen == 0 || at->total < 0 || result->total < 0 ||
        source->searches == SEARCHES_MAX || rows_to_last_seen(at, result->users, count) > 0)
        return false;

    int64_t reach = (int64_t)provider->vendor.abilities.page_size;
    int64_t growth = MIN(result->total - at->total, INT32_MAX);
    int64_t moved = MAX(at->offset + growth, 0);

    if (growth < 0) {
        int64_t first = MAX(moved - 1, 0);

        source->search = (struct search){first, MIN(first + reach, at->offset), moved};
    } else if (growth > (int64_t)count) {
        source->search = (struct search){MAX(moved - reach, at->offset), moved, at->offset};
    }
    source->searches += is_searching(source);
    return is_searching(source);
}

static void search_rows(struct source_state *source, const struct result *result, size_t count)
{
    struct search *search = &source->search;
    struct position *at = &source->ahead;
    int64_t found = (int64_t)rows_to_last_seen(at, result->users, count);

    if (found == 0 && count > 0 && search->next + (int64_t)count < search->end) {
        search->next += (int64_t)count;
        return;
    }
    at->offset = found > 0 ? search->next + found : search->fallback;
    at->total = result->total;
    at->page_start = 0;
    *search = (struct search){0};
}

static void take_rows(struct source_state *source, const struct result *result, size_t count)
{
    const struct provider *provider = source->listing->walk->providers[source->index];
    struct position *at = &source->ahead;
    size_t seen = count_seen(at, result, count);
    uint64_t page_start = count > 0 ? mark_of(json_array_get(result->users, 0)) : 0;

    /* Rows that have shifted begin each page differently; only a page that stands still counts. */
    bool stalled = count > 0 && seen == count && page_start == at->page_start;

    source->stalls = stalled ? source->stalls + 1 : 0;
    at->page_start = page_start;
    at->total = result->total;
    at->asked = true;
    at->offset += (int64_t)seen;

    source->rows = mem_realloc(source->rows, (source->row_count + count) * sizeof(struct row));
    for (size_t i = seen; i < count; i++) {
        json_t *user = json_array_get(result->users, i);

        at->offset++;
        at->last_seen = mark_of(user);
        source->rows[source->row_count++] = (struct row){profile_from_user(provider, user), *at};
    }
    at->ended = count == 0 || (!result->more && count == json_array_size(result->users));
}

static void next_round(void *arg);

static void on_rows(void *arg, struct result *result)
{
    struct source_state *source = arg;
    struct listing *listing = source->listing;
    struct fault *fault = &listing->faults[source->index];
    size_t count = MIN(json_array_size(result->users), source->wanted);

    *fault = result->fault;
    if (fault->code == FAULT_NONE && is_searching(source))
        search_rows(source, result, count);
    else if (fault->code == FAULT_NONE && !start_search(source, result, count))
        take_rows(source, result, count);

    if (source->stalls >= STALLS_MAX || (source->stalls > 0 && source->ahead.ended))
        fault_set(fault, FAULT_PROVIDER_ERROR,
                  "The provider sends the same page whichever is asked for.");

    if (--listing->calls == 0)
        next_round(listing);
}

static void ask(struct source_state *source, size_t wanted)
{
    const struct walk *walk = source->listing->walk;
    const struct provider *provider = walk->providers[source->index];
    struct operation op = {
        .kind = OP_LIST,
        .query = walk->query,
        .offset = source->ahead.offset,
        .limit = MIN(wanted, provider->vendor.abilities.page_size),
    };

    if (is_searching(source)) {
        op.offset = source->search.next;
        op.limit = (size_t)(source->search.end - source->search.next);
    }
    source->wanted = op.limit;
    source->listing->calls++;
    vendor_call(&(struct order){provider, op}, on_rows, source);
}

/* Asks each provider whose users this page may reach, and each that has never given its total. */
static void ask_those_needed(struct listing *listing)
{
    size_t room = listing->limit;

    for (size_t i = 0; i < listing->walk->count; i++) {
        struct source_state *source = &listing->sources[i];
        const struct position *at = &source->ahead;

        room -= MIN(room, source->row_count);
        if (at->ended || listing->faults[i].code != FAULT_NONE || (room == 0 && at->asked))
            continue;

        ask(source, MAX(room, 1));
        if (at->asked)
            room -= at->total > at->offset ? MIN(room, (size_t)(at->total - at->offset)) : room;
    }
}

/* Adds the source's rows to the page, and moves the walk past them. Returns whether all fitted. */
static bool deliver_rows(struct listing *listing, size_t index, struct profile **users,
                         size_t *count, size_t limit)
{
    const struct source_state *source = &listing->sources[index];
    struct position *at = &listing->walk->positions[index];
    size_t taken = MIN(source->row_count, limit - *count);
    bool failed = listing->faults[index].code != FAULT_NONE;

    for (size_t i = 0; i < taken; i++)
        users[(*count)++] = source->rows[i].user;

    if (taken == source->row_count && !failed)
        *at = source->ahead;
    else if (taken > 0)
        *at = source->rows[taken - 1].after;

    /* Once the walk has a place, its total stays the one that was given with that place. */
    if (at->last_seen == 0)
        at->total = source->ahead.total;
    at->asked = source->ahead.asked;
    return at->ended || failed;
}

static void finish(struct listing *listing)
{
    const struct walk *walk = listing->walk;
    struct profile **users = mem_calloc(listing->limit, sizeof(struct profile *));
    struct page page = {.users = users, .faults = listing->faults};
    size_t limit = listing->limit, failures = 0, unfinished = 0;

    for (size_t i = 0; i < walk->count; i++) {
        const struct position *at = &walk->positions[i];
        int64_t total = listing->sources[i].ahead.total;

        unfinished += !at->ended;
        failures += listing->faults[i].code != FAULT_NONE;
        if (!deliver_rows(listing, i, users, &page.user_count, limit))
            limit = page.user_count; /* the next provider's turn has not come */

        page.more |= !at->ended;
        if (page.total >= 0 &&
            (!at->asked || total < 0 || __builtin_add_overflow(page.total, total, &page.total)))
            page.total = -1;
    }
    page.all_failed = failures > 0 && failures == unfinished && page.user_count == 0;

    size_t count = walk->count;
    listing->done(listing->arg, &page);

    for (struct source_state *source = listing->sources; source < listing->sources + count;
         source++) {
        for (size_t i = 0; i < source->row_count; i++)
            item_release(source->rows[i].user);
        mem_free(source->rows);
    }
    mem_free(users);
    mem_free(listing->sources);
    mem_free(listing->faults);
    mem_free(listing);
}

static void next_round(void *arg)
{
    struct listing *listing = arg;

    if (clock_steady() < listing->deadline)
        ask_those_needed(listing);
    if (listing->calls == 0)
        finish(listing);
}

void listing_start(struct walk *walk, size_t limit, page_fn *done, void *arg)
{
    struct listing *listing = NEW(struct listing);

    *listing = (struct listing){
        .walk = walk,
        .limit = limit,
        .deadline = clock_steady() + PATIENCE_MS,
        .sources = mem_calloc(walk->count, sizeof(struct source_state)),
        .faults = mem_calloc(walk->count, sizeof(struct fault)),
        .done = done,
        .arg = arg,
    };
    for (size_t i = 0; i < walk->count; i++)
        listing->sources[i] = (struct source_state){listing, i, walk->positions[i]};
    loop_defer(next_round, listing);
}
