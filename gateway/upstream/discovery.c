#include "gateway/upstream/discovery.h"

#include <inttypes.h>
#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/cache/flight.h"
#include "gateway/store/keys.h"
#include "gateway/upstream/signed_call.h"

enum { DOCUMENTS_BYTES = 64 << 20 };

#define FRESH_FOR HOURS(1)
#define RETRY_AFTER MINUTES(1)

/* Text, not a json_t: those must not be shared between threads. */
struct cached_document {
    struct item item;
    int64_t fresh_until;
    unsigned serial; /* the settings may shape it, so a reload has it fetched again */
    size_t len;
    char json[];
};

struct document_fetch {
    struct flight *flight;
    struct cached_document *old; /* may be NULL */
    unsigned serial;
};

struct waiting_call {
    struct vendor_call call;
    result_fn *done;
    void *arg;
};

static struct table *documents;

void discovery_start(void)
{
    documents = table_new(DOCUMENTS_BYTES, EVICT_WHEN_FULL);
}

void discovery_stop(void)
{
    table_free(documents);
}

static void keep(struct document_fetch *fetch, const char *json, size_t len, int64_t fresh_for)
{
    struct cached_document *document = item_new(sizeof(*document) + len, TIME_MAX);

    document->fresh_until = clock_steady() + fresh_for;
    document->serial = fetch->serial;
    document->len = len;
    memcpy(document->json, json, len);

    table_put(documents, flight_key(fetch->flight), document, NULL, NULL);
    flight_complete(fetch->flight, document, FROM_VENDOR);
    item_release(document);
}

static void on_discovered(void *arg, struct result *result)
{
    struct document_fetch *fetch = arg;
    struct buf json = {0};

    if (result->fault.code == FAULT_NONE) {
        json_write(&json, result->carry);
        keep(fetch, json.data, json.len, FRESH_FOR);
    } else if (fetch->old != NULL) {
        /* Kept a while longer, or every call would first wait for this one to fail. */
        keep(fetch, fetch->old->json, fetch->old->len, RETRY_AFTER);
    } else {
        /* The code or the refresh token of those who wait has not been sent. */
        result->fault.unanswered = result->fault.outcome_unknown = false;
        flight_fail(fetch->flight, &result->fault);
    }

    buf_free(&json);
    item_release(fetch->old);
    mem_free(fetch);
}

static void on_result(void *arg, struct result *result)
{
    struct waiting_call *waiting = arg;

    waiting->done(waiting->arg, result);
    json_decref((json_t *)waiting->call.op.metadata);
    config_release(waiting->call.provider->config);
    mem_free(waiting);
}

static void on_document(void *arg, const struct outcome *outcome)
{
    struct waiting_call *waiting = arg;
    const struct cached_document *document = outcome->item;

    if (document == NULL) {
        on_result(waiting, &(struct result){.fault = outcome->fault});
        return;
    }
    waiting->call.op.metadata = json_read(document->json, document->len, JSON_READ_LENIENT, NULL);
    signed_call(&waiting->call, on_result, waiting);
}

void discovery_call(const struct vendor_call *call, result_fn *done, void *arg)
{
    const struct provider *provider = call->provider;
    unsigned serial = provider->config->serial;
    struct key key;

    /* Anyone can send a logout notice, so it must not lead to a fetch that has no bound. */
    if (!provider_can(provider, OP_DISCOVER) || call->op.kind == OP_LOGOUT_NOTICE) {
        signed_call(call, done, arg);
        return;
    }

    struct waiting_call *waiting = NEW(struct waiting_call);
    *waiting = (struct waiting_call){*call, done, arg};
    config_hold(provider->config);
    snprintf(key.text, sizeof(key.text), "d%s:%016" PRIx64, provider->name,
             provider->cache_fingerprint);

    struct cached_document *known = table_get(documents, key.text);
    struct flight *flight = NULL;

    if (known != NULL && known->serial == serial && clock_steady() < known->fresh_until)
        on_document(waiting, &(struct outcome){.item = known});
    else
        flight = flight_join(&(struct flight_options){key.text, serial}, on_document, waiting);

    if (flight != NULL) {
        struct document_fetch *fetch = NEW(struct document_fetch);

        *fetch = (struct document_fetch){flight, item_hold(known), serial};
        upstream_call(&(struct vendor_call){provider, {.kind = OP_DISCOVER}}, on_discovered, fetch);
    }
    item_release(known);
}
