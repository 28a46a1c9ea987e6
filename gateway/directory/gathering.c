#include "gateway/directory/gathering.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

enum {
    CALLS_AT_ONCE = 8,    /* to each provider */
    URL_SHARE_MAX = 6000, /* what one call's ids may take of a URL; many servers stop at 8 kB */
    PATIENCE_MS = 30000,  /* after which no further call is started */
};

struct lane {
    struct wanted *waiting;
    int calls;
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
    const char *subjects[];
};

struct gathering *gathering_open(void)
{
    struct gathering *gathering = NEW(struct gathering);

    gathering->expected = 1;
    gathering->deadline = clock_steady() + PATIENCE_MS;
    return gathering;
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
        wanted->alone = true;
        wanted->next = lane->waiting;
        lane->waiting = wanted;
        return;
    }
    if (own.fault.code == FAULT_NONE && own.user == NULL)
        fault_set_code(&own.fault, FAULT_USER_NOT_FOUND);
    wanted->done(wanted, &own);
}

static void run_lane(struct gathering *gathering, struct lane *lane);

static void on_group_read(void *arg, struct result *result)
{
    struct group *group = arg;
    struct gathering *gathering = group->gathering;

    for (struct wanted *wanted = group->members, *next; wanted != NULL; wanted = next) {
        next = wanted->next;
        if (group->subjects[0] != NULL)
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

static void start_group(struct gathering *gathering, struct lane *lane)
{
    const struct provider *provider = lane->waiting->provider;
    size_t most = provider_can(provider, OP_READ_MANY) ? provider->vendor.abilities.many_size : 0;
    struct group *group = mem_calloc(1, sizeof(*group) + (most + 1) * sizeof(*group->subjects));
    struct wanted *last = group->members = lane->waiting;
    struct order order = {provider, {.kind = OP_READ, .subject = last->subject}};

    if (most > 1 && last->next != NULL && !last->alone) {
        size_t count = 0, share = 0;

        for (struct wanted *each = last; each != NULL && count < most && share < URL_SHARE_MAX;
             each = each->next) {
            group->subjects[count++] = each->subject;
            share += url_share(each->subject);
            last = each;
        }
        order.op = (struct operation){.kind = OP_READ_MANY, .subjects = group->subjects};
    }

    lane->waiting = last->next;
    last->next = NULL;
    group->gathering = gathering;
    group->lane = lane;
    lane->calls++;
    gathering->calls++;
    vendor_call(&order, on_group_read, group);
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
