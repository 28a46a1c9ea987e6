/*
 * POST /users/batch. Each id gets a slot. Slots are filled from memory where possible, the rest are
 * read together, and the reply is written when the last slot is filled.
 */
#include "gateway/users/batch.h"
#include "gateway/api/access.h"
#include "gateway/api/audit.h"
#include "gateway/api/input.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/users/read.h"

enum {
    BATCH_MAX = 1000,
    REPLY_MAX = 16 << 20,
};

struct slot {
    struct batch *batch;
    const char *id;
    const struct provider *provider; /* set while the slot has yet to be read */
    const char *subject;
    struct profile *profile;
    enum fault_code fault;
    bool stale;
};

struct batch {
    struct api_request *request;
    size_t count;
    size_t unread;
    struct slot slots[];
};

static void fill(struct slot *slot, struct profile *profile, enum fault_code fault)
{
    slot->provider = NULL;
    slot->profile = profile;
    slot->fault = profile ? profile->refusal : fault;
}

static void batch_free(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        item_release(batch->slots[i].profile);
    mem_free(batch);
}

/* Writes the comma before each element of an array but the first. */
static void separate(struct buf *out)
{
    if (out->data[out->len - 1] != '[')
        buf_putc(out, ',');
}

static void reply(struct batch *batch)
{
    const struct slot *first = batch->slots, *end = first + batch->count, *slot;
    struct api_request *request = batch->request;
    struct buf *out = api_reply_body(request);
    bool any_stale = false;
    size_t size = 0;

    /* Ids may repeat, so one large user could be made to fill any amount of memory. */
    for (slot = first; slot < end; slot++)
        size += slot->profile ? slot->profile->json_len + 1 : 0;
    if (size > REPLY_MAX) {
        batch_free(batch);
        api_refuse(request, FAULT_TOO_LARGE, "These users take more than %d MiB. Ask for fewer.",
                   REPLY_MAX >> 20);
        return;
    }

    buf_reserve(out, size + 32);
    buf_puts(out, "{\"users\":[");
    for (slot = first; slot < end; slot++) {
        if (slot->fault == FAULT_NONE) {
            separate(out);
            access_write_user(request->caller, slot->profile, FIELDS_ALL, out);
            audit_note_user(request, slot->profile);
            any_stale |= slot->stale;
        }
    }

    buf_puts(out, "],\"errors\":[");
    for (slot = first; slot < end; slot++) {
        if (slot->fault != FAULT_NONE) {
            separate(out);
            buf_puts(out, "{\"id\":");
            json_quote(out, slot->id);
            json_put_member(out, "code", fault_name(slot->fault));
            buf_putc(out, '}');
        }
    }

    buf_puts(out, any_stale ? "],\"stale\":[" : "");
    for (slot = first; any_stale && slot < end; slot++) {
        if (slot->stale) {
            separate(out);
            json_quote(out, slot->id);
        }
    }
    buf_puts(out, "]}");

    batch_free(batch);
    api_reply_json(request, 200);
}

static void on_read(void *arg, const struct outcome *outcome)
{
    struct slot *slot = arg;

    fill(slot, item_hold(outcome->item), outcome->fault.code);
    slot->stale = outcome->source == FROM_STALE;
    if (--slot->batch->unread == 0)
        reply(slot->batch);
}

static void try_memory(struct slot *slot, enum read_mode mode)
{
    const struct api_request *request = slot->batch->request;
    struct profile *profile = NULL;
    struct fault fault;

    slot->provider =
        access_user(request->config, request->caller, slot->id, &slot->subject, &fault);
    if (slot->provider != NULL && mode == READ_CACHED)
        profile = users_get_cached(slot->provider, slot->subject);

    if (profile != NULL)
        fill(slot, profile, FAULT_NONE);
    else if (slot->provider == NULL || !users_may_exist(slot->provider, slot->subject, &fault))
        fill(slot, NULL, fault.code);
    else
        slot->batch->unread++;
}

/* All reads start in this turn of the loop, so that Redis is asked in one round trip. */
static void read_the_rest(struct batch *batch, enum read_mode mode)
{
    struct read_batch *reads = read_batch_new();
    struct fault fault;

    for (struct slot *slot = batch->slots; slot < batch->slots + batch->count; slot++) {
        if (slot->provider == NULL)
            continue;
        if (api_may_wait_for(batch->request, slot->provider, &fault)) {
            read_batch_add(reads, slot->provider, slot->subject, mode, on_read, slot);
        } else {
            fill(slot, NULL, fault.code);
            batch->unread--;
        }
    }
    read_batch_run(reads);
    if (batch->unread == 0)
        reply(batch);
}

static bool check_ids(const struct api_request *request, const json_t *ids, struct fault *fault)
{
    if (!input_only(request, (const char *[]){"ids", NULL}, fault))
        return false;
    if (!field_accepts(FIELD_GROUPS, ids))
        return fault_set(fault, FAULT_INVALID_REQUEST, "`ids` must be an array of strings.");
    if (json_array_size(ids) > BATCH_MAX)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "`ids` holds %zu ids; a batch takes %d at most.", json_array_size(ids),
                         BATCH_MAX);
    return true;
}

void handle_batch(struct api_request *request)
{
    const json_t *ids = json_object_get(request->body, "ids");
    enum read_mode mode = input_wants_no_cache(request) ? READ_UNCACHED : READ_CACHED;
    struct fault fault;

    if (!check_ids(request, ids, &fault)) {
        api_fail(request, &fault);
        return;
    }

    struct batch *batch =
        mem_calloc(1, sizeof(*batch) + json_array_size(ids) * sizeof(struct slot));
    batch->request = request;
    batch->count = json_array_size(ids);
    for (size_t i = 0; i < batch->count; i++) {
        batch->slots[i].batch = batch;
        batch->slots[i].id = json_string_value(json_array_get(ids, i));
        try_memory(&batch->slots[i], mode);
    }

    request->cache_result = batch->unread == 0 ? "memory" : "miss";
    if (batch->unread == 0) {
        reply(batch);
    } else if (!api_may_wait(request)) {
        batch_free(batch);
    } else {
        read_the_rest(batch, mode);
    }
}
