#include "gateway/directory/listing.h"

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/directory/vendor.h"

enum {
    STALLS_MAX = 3,      /* vendor pages in a row with nobody new */
    PATIENCE_MS = 30000, /* after which a short page is better than none */
};

struct row {
    struct profile *user;
    struct position after;
};

struct source_state {
    struct listing *listing;
    size_t index;
    struct position ahead; /* past all that has been fetched */
    struct row *rows;
    size_t row_count;
    size_t wanted; /* of the call under way */
    int stalls;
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

/*
 * How many leading rows have been seen before. Vendors page by offset, so users added meanwhile
 * push old rows onto the next page; and a broken vendor sends the same page whatever is asked.
 */
static size_t count_seen(const struct position *at, const json_t *users, size_t count)
{
    for (size_t i = count; i > 0; i--) {
        if (mark_of(json_array_get(users, i - 1)) == at->last_seen)
            return i;
    }
    return count > 0 && mark_of(json_array_get(users, 0)) == at->page_start ? count : 0;
}

static void take_rows(struct source_state *source, const struct result *result)
{
    const struct provider *provider = source->listing->walk->providers[source->index];
    struct position *at = &source->ahead;
    size_t count = MIN(json_array_size(result->users), source->wanted);
    size_t seen = count_seen(at, result->users, count);
    uint64_t page_start = count > 0 ? mark_of(json_array_get(result->users, 0)) : 0;

    /* Rows that have shifted begin each page differently; only a page that stands still counts. */
    source->stalls = seen == count && page_start == at->page_start ? source->stalls + 1 : 0;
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

    *fault = result->fault;
    if (fault->code == FAULT_NONE)
        take_rows(source, result);
    if (source->stalls >= STALLS_MAX ||
        (source->stalls > 0 && source->ahead.ended && json_array_size(result->users) > 1))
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

        unfinished += !at->ended;
        failures += listing->faults[i].code != FAULT_NONE;
        if (!deliver_rows(listing, i, users, &page.user_count, limit))
            limit = page.user_count; /* the next provider's turn has not come */

        page.more |= !at->ended;
        if (page.total >= 0 && (!at->asked || at->total < 0 ||
                                __builtin_add_overflow(page.total, at->total, &page.total)))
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
