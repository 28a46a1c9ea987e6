#include "gateway/upstream/discovery.h"

#include <inttypes.h>
#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/cache/flight.h"
#include "gateway/store/keys.h"

enum { DESCRIPTIONS_BYTES = 64 << 20 };

#define FRESH_FOR HOURS(1)
#define RETRY_AFTER MINUTES(1)

/* Text, not a json_t: those must not be shared between threads. */
struct description {
    struct item item;
    int64_t fresh_until;
    unsigned serial; /* the settings may shape it, so a reload has it fetched again */
    size_t len;
    char json[];
};

struct inquiry {
    struct flight *flight;
    struct description *old; /* may be NULL */
    unsigned serial;
};

struct errand {
    struct vendor_call call;
    result_fn *done;
    void *arg;
};

static struct table *descriptions;

void discovery_start(void)
{
    descriptions = table_new(DESCRIPTIONS_BYTES, EVICT_WHEN_FULL);
}

void discovery_stop(void)
{
    table_free(descriptions);
}

static void land(struct inquiry *inquiry, const char *json, size_t len, int64_t fresh_for)
{
    struct description *description = item_new(sizeof(*description) + len, TIME_MAX);

    description->fresh_until = clock_steady() + fresh_for;
    description->serial = inquiry->serial;
    description->len = len;
    memcpy(description->json, json, len);

    table_put(descriptions, flight_key(inquiry->flight), description, NULL, NULL);
    flight_complete(inquiry->flight, description, FROM_VENDOR);
    item_release(description);
}

static void on_discovered(void *arg, struct result *result)
{
    struct inquiry *inquiry = arg;
    struct buf json = {0};

    if (result->fault.code == FAULT_NONE) {
        json_write(&json, result->carry);
        land(inquiry, json.data, json.len, FRESH_FOR);
    } else if (inquiry->old != NULL) {
        /* Kept a while longer, or every call would first wait for this one to fail. */
        land(inquiry, inquiry->old->json, inquiry->old->len, RETRY_AFTER);
    } else {
        /* The code or the refresh token of those who wait has not been sent. */
        result->fault.unanswered = result->fault.outcome_unknown = false;
        flight_fail(inquiry->flight, &result->fault);
    }

    buf_free(&json);
    item_release(inquiry->old);
    mem_free(inquiry);
}

static void on_result(void *arg, struct result *result)
{
    struct errand *errand = arg;

    errand->done(errand->arg, result);
    json_decref((json_t *)errand->call.op.metadata);
    config_release(errand->call.provider->config);
    mem_free(errand);
}

static void on_described(void *arg, const struct outcome *outcome)
{
    struct errand *errand = arg;
    const struct description *description = outcome->item;

    if (description == NULL) {
        on_result(errand, &(struct result){.fault = outcome->fault});
        return;
    }
    errand->call.op.metadata =
        json_read(description->json, description->len, JSON_READ_LENIENT, NULL);
    upstream_call(&errand->call, on_result, errand);
}

void discovery_call(const struct vendor_call *call, result_fn *done, void *arg)
{
    const struct provider *provider = call->provider;
    unsigned serial = provider->config->serial;
    struct key key;

    if (!provider_can(provider, OP_DISCOVER)) {
        upstream_call(call, done, arg);
        return;
    }

    struct errand *errand = NEW(struct errand);
    *errand = (struct errand){*call, done, arg};
    config_hold(provider->config);
    snprintf(key.text, sizeof(key.text), "d%s:%016" PRIx64, provider->name,
             provider->cache_fingerprint);

    struct description *known = table_get(descriptions, key.text);
    struct flight *flight = NULL;

    if (known != NULL && known->serial == serial && clock_steady() < known->fresh_until)
        on_described(errand, &(struct outcome){.item = known});
    else
        flight = flight_join(&(struct flight_options){key.text, serial}, on_described, errand);

    if (flight != NULL) {
        struct inquiry *inquiry = NEW(struct inquiry);

        *inquiry = (struct inquiry){flight, item_hold(known), serial};
        upstream_call(&(struct vendor_call){provider, {.kind = OP_DISCOVER}}, on_discovered,
                      inquiry);
    }
    item_release(known);
}
