#include "gateway/users/batch.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/tokens/call.h"
#include "gateway/users/read.h"

enum {
    CALLS_AT_ONCE = 8,    /* to each provider */
    URL_SHARE_MAX = 6000, /* what one call's ids may take of a URL; many servers stop at 8 kB */
    URL_REST_MAX = 1200,  /* for the path, the other parameters, and the id that passes the share */
    DEADLINE_MS = 30000,  /* after which no further call is started */
    SPLITS_MAX = 12,      /* with no success between them; then it is no one record that fails */
};

/* A read that the caches could not answer. */
struct pending_read {
    struct pending_read *next;
    struct profile_load *load;
    const struct provider *provider;
    const char *subject;
    size_t ids_max; /* 0, or the most ids that its next call may be for */
};

/*
 * A vendor's refusal of calls for many ids can look just like an outage. So before a batch gives
 * such a call up, it makes one read by id as a trial. If that is answered, it reads the rest by id.
 */
enum trial { TRIAL_NONE, TRIAL_RUNNING, TRIAL_PASSED, TRIAL_FAILED };

struct provider_queue {
    struct pending_read *waiting;
    struct pending_read *held; /* until the trial ends */
    enum trial trial;
    int calls;
    int splits;
};

struct read_batch {
    size_t cache_lookups; /* under way, plus one until read_batch_run() */
    size_t calls;
    int64_t deadline;
    struct provider_queue queues[PROVIDERS_MAX];
};

/* One call to a vendor, and the reads that it is for. */
struct batch_call {
    struct read_batch *batch;
    struct provider_queue *queue;
    struct pending_read *reads;
    bool is_trial;
    size_t count; /* if it is 1, the call is a read by id */
    const char *subjects[];
};

static void enqueue(struct provider_queue *queue, struct pending_read *read, size_t ids_max)
{
    read->ids_max = ids_max;
    read->next = queue->waiting;
    queue->waiting = read;
}

static void finish_read(struct pending_read *read, const struct result *result)
{
    profile_load_finish(read->load, result);
    mem_free(read);
}

/* Gives one read its part of the answer to a call for many ids. */
static void hand_out(struct provider_queue *queue, struct pending_read *read,
                     const struct result *all)
{
    struct result own = {.fault = all->fault};
    json_t *user;
    size_t i;

    json_array_foreach (all->users, i, user) {
        if (text_is(json_get_text(user, "subject"), read->subject))
            own.user = user;
    }
    if (own.fault.code == FAULT_NONE && own.user == NULL && all->inconclusive) {
        enqueue(queue, read, 1);
        return;
    }
    if (own.fault.code == FAULT_NONE && own.user == NULL)
        fault_set_code(&own.fault, FAULT_USER_NOT_FOUND);
    finish_read(read, &own);
}

/* A failure that names a time to come back is about the provider, and not about a record. */
static bool is_worth_splitting(const struct batch_call *call, const struct fault *fault)
{
    return call->count > 1 && call->queue->splits < SPLITS_MAX && fault->retry_after == 0 &&
           (fault->code == FAULT_PROVIDER_ERROR || fault->code == FAULT_PROVIDER_UNAVAILABLE ||
            fault->code == FAULT_INVALID_REQUEST);
}

/* A call that has timed out unsent, in the gateway's own queue, was not refused by the vendor. */
static bool may_be_refusal(const struct batch_call *call, const struct fault *fault)
{
    return call->count > 1 && call->queue->trial != TRIAL_FAILED &&
           (fault->code == FAULT_PROVIDER_ERROR || fault->code == FAULT_PROVIDER_UNAVAILABLE ||
            fault->code == FAULT_INVALID_REQUEST ||
            (fault->code == FAULT_PROVIDER_TIMEOUT && fault->unanswered));
}

static void hold(struct provider_queue *queue, struct pending_read *read)
{
    read->next = queue->held;
    queue->held = read;
}

static void end_trial(struct provider_queue *queue, const struct result *result)
{
    bool answered = result->fault.code == FAULT_NONE || result->fault.code == FAULT_USER_NOT_FOUND;

    queue->trial = answered ? TRIAL_PASSED : TRIAL_FAILED;
    while (queue->held != NULL) {
        struct pending_read *read = queue->held;

        queue->held = read->next;
        if (answered)
            enqueue(queue, read, 1);
        else
            finish_read(read, result);
    }
}

static struct batch_call *start_call(struct read_batch *batch, struct provider_queue *queue);
static void run_queue(struct read_batch *batch, struct provider_queue *queue);

static void start_trial(struct read_batch *batch, struct provider_queue *queue)
{
    struct pending_read *read = queue->held;

    queue->held = read->next;
    queue->trial = TRIAL_RUNNING;
    enqueue(queue, read, 1);
    start_call(batch, queue)->is_trial = true;
}

static void on_answer(void *arg, struct result *result)
{
    struct batch_call *call = arg;
    struct read_batch *batch = call->batch;
    struct provider_queue *queue = call->queue;
    bool split = is_worth_splitting(call, &result->fault);
    bool refused = may_be_refusal(call, &result->fault) && clock_steady() < batch->deadline;

    queue->splits = result->fault.code == FAULT_NONE ? 0 : queue->splits + split;

    for (struct pending_read *read = call->reads, *next; read != NULL; read = next) {
        next = read->next;
        if (split || (refused && queue->trial == TRIAL_PASSED))
            enqueue(queue, read, (call->count + 1) / 2);
        else if (refused)
            hold(queue, read);
        else if (call->count > 1)
            hand_out(queue, read, result);
        else
            finish_read(read, result);
    }

    queue->calls--;
    if (call->is_trial)
        end_trial(queue, result);
    else if (queue->held != NULL && queue->trial == TRIAL_NONE)
        start_trial(batch, queue);
    run_queue(batch, queue);
    if (--batch->calls == 0)
        mem_free(batch);
    mem_free(call);
}

/* The bytes that an id takes in a URL: as a JSON string with its comma, all percent-encoded. */
static size_t url_share(const char *subject)
{
    size_t share = strlen("%22%22%2C");

    for (const char *c = subject; *c != '\0'; c++)
        share += strchr(TEXT_ALNUM "-_.", *c) ? 1 : strchr("\"\\", *c) ? 6 : 3;
    return share;
}

/* Moves as many reads from the queue to the call as it can take, which is at least one. */
static void fill_call(struct batch_call *call, size_t ids_max)
{
    struct pending_read *first = call->queue->waiting, *last = first;
    size_t url_max = first->provider->vendor.capabilities.url_max, share = 0;
    size_t share_max =
        url_max > URL_REST_MAX ? MIN(url_max - URL_REST_MAX, URL_SHARE_MAX) : URL_SHARE_MAX;

    /* Reads that were queued again stay among those that were queued again for the same reason. */
    for (struct pending_read *each = first; each != NULL && each->ids_max == first->ids_max &&
                                            call->count < ids_max && share < share_max;
         each = each->next) {
        call->subjects[call->count++] = each->subject;
        share += url_share(each->subject);
        last = each;
    }
    call->reads = first;
    call->queue->waiting = last->next;
    last->next = NULL;
}

static struct batch_call *start_call(struct read_batch *batch, struct provider_queue *queue)
{
    const struct pending_read *first = queue->waiting;
    const struct provider *provider = first->provider;
    bool by_id = queue->trial == TRIAL_PASSED || !provider_can(provider, OP_READ_MANY);
    size_t ids_max = by_id            ? 1
                     : first->ids_max ? first->ids_max
                                      : provider->vendor.capabilities.many_size;
    struct batch_call *call = mem_calloc(1, sizeof(*call) + (ids_max + 1) * sizeof(char *));

    call->batch = batch;
    call->queue = queue;
    fill_call(call, ids_max);
    queue->calls++;
    batch->calls++;

    if (call->count > 1)
        call_as_app(
            &(struct vendor_call){provider, {OP_READ_MANY, .subjects = call->subjects}, CALL_BATCH},
            on_answer, call);
    else
        users_fetch(provider, first->subject, CALL_BATCH, on_answer, call);
    return call;
}

static void run_queue(struct read_batch *batch, struct provider_queue *queue)
{
    while (queue->waiting != NULL && queue->calls < CALLS_AT_ONCE) {
        struct pending_read *read = queue->waiting;
        struct result late = {0};

        if (clock_steady() < batch->deadline) {
            start_call(batch, queue);
            continue;
        }
        queue->waiting = read->next;
        fault_set_code(&late.fault, FAULT_PROVIDER_TIMEOUT);
        finish_read(read, &late);
    }
}

static void on_cache_lookup_done(void *arg, struct profile_load *load)
{
    struct read_batch *batch = arg;

    if (load != NULL) {
        const struct profile_key *key = profile_load_key(load);
        struct pending_read *read = NEW(struct pending_read);

        *read =
            (struct pending_read){.load = load, .provider = key->provider, .subject = key->name};
        enqueue(&batch->queues[key->provider->index], read, 0);
    }
    if (--batch->cache_lookups > 0)
        return;

    for (size_t i = 0; i < PROVIDERS_MAX; i++)
        run_queue(batch, &batch->queues[i]);
    if (batch->calls == 0)
        mem_free(batch);
}

struct read_batch *read_batch_new(void)
{
    struct read_batch *batch = NEW(struct read_batch);

    batch->cache_lookups = 1;
    batch->deadline = clock_steady() + DEADLINE_MS;
    return batch;
}

void read_batch_add(struct read_batch *batch, const struct provider *provider, const char *subject,
                    enum read_mode mode, outcome_fn *done, void *arg)
{
    batch->cache_lookups++;
    profile_cache_load(&(struct profile_key){provider, PROFILE_BY_ID, subject}, mode,
                       &(struct profile_fetcher){on_cache_lookup_done, batch, .slow = true}, done,
                       arg);
}

void read_batch_run(struct read_batch *batch)
{
    on_cache_lookup_done(batch, NULL);
}
