#include "gateway/users/batch.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

enum {
    CALLS_AT_ONCE = 8,    /* to each provider */
    URL_SHARE_MAX = 6000, /* what one call's ids may take of a URL; many servers stop at 8 kB */
    URL_REST_MAX = 1200,  /* for the path, the other parameters, and the id that passes the share */
    DEADLINE_MS = 30000,  /* after which no further call is started */
    SPLITS_MAX = 12,      /* with no success between them; then it is no one record that fails */
};

struct lane {
    struct wanted *waiting;
    int calls;
    int splits;
};

struct gathering {
    size_t expected; /* one more while it is open */
    size_t calls;
    int64_t deadline;
    struct lane lanes[PROVIDERS_MAX]; /* by provider */
};

struct group {
    struct gathering *gathering;
    struct lane *lane;
    struct wanted *members;
    size_t count; /* of `subjects`; one is read by id */
    const char *subjects[];
};

struct gathering *gathering_open(void)
{
    struct gathering *gathering = NEW(struct gathering);

    gathering->expected = 1;
    gathering->deadline = clock_steady() + DEADLINE_MS;
    return gathering;
}

static void put_back(struct lane *lane, struct wanted *wanted, size_t group_max)
{
    wanted->group_max = group_max;
    wanted->next = lane->waiting;
    lane->waiting = wanted;
}

static void hand_out(struct lane *lane, struct wanted *wanted, const struct result *all)
{
    struct result own = {.fault = all->fault};
    json_t *user;
    size_t i;

    json_array_foreach (all->users, i, user) {
        if (text_is(json_get_text(user, "subject"), wanted->subject))
            own.user = user;
    }
    if (own.fault.code == FAULT_NONE && own.user == NULL && all->inconclusive) {
        put_back(lane, wanted, 1);
        return;
    }
    if (own.fault.code == FAULT_NONE && own.user == NULL)
        fault_set_code(&own.fault, FAULT_USER_NOT_FOUND);
    wanted->done(wanted, &own);
}

static void run_lane(struct gathering *gathering, struct lane *lane);

/* A failure that names a time to come back is about the provider, and no record's doing. */
static bool is_worth_splitting(const struct group *group, const struct fault *fault)
{
    return group->count > 1 && group->lane->splits < SPLITS_MAX && fault->retry_after == 0 &&
           (fault->code == FAULT_PROVIDER_ERROR || fault->code == FAULT_PROVIDER_UNAVAILABLE ||
            fault->code == FAULT_INVALID_REQUEST);
}

static void on_group_read(void *arg, struct result *result)
{
    struct group *group = arg;
    struct gathering *gathering = group->gathering;
    bool split = is_worth_splitting(group, &result->fault);

    group->lane->splits = result->fault.code == FAULT_NONE ? 0 : group->lane->splits + split;

    for (struct wanted *wanted = group->members, *next; wanted != NULL; wanted = next) {
        next = wanted->next;
        if (split)
            put_back(group->lane, wanted, (group->count + 1) / 2);
        else if (group->count > 1)
            hand_out(group->lane, wanted, result);
        else
            wanted->done(wanted, result);
    }

    group->lane->calls--;
    run_lane(gathering, group->lane);
    if (--gathering->calls == 0)
        mem_free(gathering);
    mem_free(group);
}

/* As a JSON string with its comma, all percent-encoded. */
static size_t url_share(const char *subject)
{
    size_t share = strlen("%22%22%2C");

    for (const char *c = subject; *c != '\0'; c++)
        share += strchr(TEXT_ALNUM "-_.", *c) ? 1 : strchr("\"\\", *c) ? 6 : 3;
    return share;
}

/* Gives the group as many of the waiting reads as one call can take. Returns the last of them. */
static struct wanted *fill_group(struct group *group, size_t most)
{
    struct wanted *last = group->members;
    size_t url_max = last->provider->vendor.capabilities.url_max, share = 0;
    size_t share_max =
        url_max > URL_REST_MAX ? MIN(url_max - URL_REST_MAX, URL_SHARE_MAX) : URL_SHARE_MAX;

    /* Reads that were put back stay among those that were put back for the same reason. */
    for (struct wanted *each = last; each != NULL && each->group_max == last->group_max &&
                                     group->count < most && share < share_max;
         each = each->next) {
        group->subjects[group->count++] = each->subject;
        share += url_share(each->subject);
        last = each;
    }
    return last;
}

static void start_group(struct gathering *gathering, struct lane *lane)
{
    struct wanted *first = lane->waiting;
    const struct provider *provider = first->provider;
    size_t most = first->group_max                       ? first->group_max
                  : provider_can(provider, OP_READ_MANY) ? provider->vendor.capabilities.many_size
                                                         : 1;
    struct group *group = mem_calloc(1, sizeof(*group) + (most + 1) * sizeof(*group->subjects));
    struct vendor_call call = {provider, .purpose = CALL_BATCH};

    group->members = first;
    struct wanted *last = fill_group(group, most);
    if (group->count > 1)
        call.op = (struct operation){.kind = OP_READ_MANY, .subjects = group->subjects};
    else
        call.op = (struct operation){.kind = OP_READ, .subject = first->subject};

    lane->waiting = last->next;
    last->next = NULL;
    group->gathering = gathering;
    group->lane = lane;
    lane->calls++;
    gathering->calls++;
    call_as_app(&call, on_group_read, group);
}

static void run_lane(struct gathering *gathering, struct lane *lane)
{
    while (lane->waiting != NULL && lane->calls < CALLS_AT_ONCE) {
        struct wanted *wanted = lane->waiting;
        struct result late = {0};

        if (clock_steady() < gathering->deadline) {
            start_group(gathering, lane);
            continue;
        }
        lane->waiting = wanted->next;
        fault_set_code(&late.fault, FAULT_PROVIDER_TIMEOUT);
        wanted->done(wanted, &late);
    }
}

void gathering_expect(struct gathering *gathering)
{
    gathering->expected++;
}

void gathering_arrive(struct gathering *gathering, struct wanted *wanted)
{
    if (wanted != NULL) {
        struct lane *lane = &gathering->lanes[wanted->provider->index];

        wanted->next = lane->waiting;
        lane->waiting = wanted;
    }
    if (--gathering->expected > 0)
        return;

    for (size_t i = 0; i < PROVIDERS_MAX; i++)
        run_lane(gathering, &gathering->lanes[i]);
    if (gathering->calls == 0)
        mem_free(gathering);
}

void gathering_close(struct gathering *gathering)
{
    gathering_arrive(gathering, NULL);
}
