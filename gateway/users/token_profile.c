#include "gateway/users/token_profile.h"

#include "gateway/base/clock.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/profiles/invalidate.h"
#include "gateway/store/keys.h"
#include "gateway/tokens/call.h"
#include "gateway/tokens/grant.h"

struct look {
    const struct provider *provider;
    struct flight *flight;
    enum read_mode mode;
    char *token;
    char hash[TOKEN_HASH_SIZE];

    struct version version;
    bool was_shared;
    struct profile *view;
    int64_t token_expires_at; /* 0 if unknown */
    int64_t asked_at;
};

/* A change to the user drops the user's own key, which the view's ticket is held against. */
static bool is_valid(const struct profile *view, const struct provider *provider)
{
    struct key user;

    return view != NULL && profile_is_fresh(view, provider, clock_wall()) &&
           memory_unchanged(key_for(&user, KEY_PROFILE, provider, profile_subject(view)),
                            view->generation);
}

struct profile *token_profile_get_cached(const struct provider *provider, const char *token)
{
    char hash[TOKEN_HASH_SIZE];
    struct key key;
    struct profile *view =
        memory_get(key_for(&key, KEY_TOKEN_PROFILE, provider, hash_token(hash, token)));
    bool valid = is_valid(view, provider);

    metrics_count(METRIC_CACHE_LOOKUPS, "memory", valid ? "hit" : "miss", NULL);
    if (valid)
        return view;
    item_release(view);
    return NULL;
}

static void look_free(struct look *look)
{
    config_release(look->provider->config);
    item_release(look->view);
    mem_free(look->token);
    mem_free(look);
}

static void land(struct look *look, enum source source, bool keep)
{
    look->view->generation = flight_generation(look->flight);
    if (keep && is_valid(look->view, look->provider))
        memory_put(flight_key(look->flight), look->view, look->view->generation);
    flight_complete(look->flight, look->view, source);
    look_free(look);
}

static void on_filled(void *look, enum store_status status)
{
    land(look, FROM_VENDOR, status != STORE_CONFLICT);
}

static void on_refused(struct look *look, const struct fault *fault)
{
    struct profile *cached = memory_get(flight_key(look->flight));

    if (fault_is_refusal(fault->code) && (cached != NULL || look->was_shared)) {
        memory_drop(flight_key(look->flight));
        store_delete(flight_key(look->flight), STORE_RETRY, NULL, NULL);
    }
    item_release(cached);
    flight_fail(look->flight, fault);
    look_free(look);
}

static void on_fetched(void *arg, struct result *result)
{
    struct look *look = arg;

    if (result->fault.code != FAULT_NONE) {
        on_refused(look, &result->fault);
        return;
    }

    look->view = profile_from_user(look->provider, result->user);
    profile_set_lifetime(look->view, look->provider, look->asked_at, look->token_expires_at, 0);
    look->view->item.expires_at = look->view->fresh_until;

    if (!store_is_shared() || look->view->fresh_until <= clock_wall()) {
        on_filled(look, STORE_DONE);
        return;
    }
    profile_store(look->view, flight_key(look->flight), STORE_SHORT_TIMEOUT, &look->version,
                  on_filled, look);
}

static void ask_vendor(struct look *look)
{
    look->asked_at = clock_wall();
    call_as_app(
        &(struct vendor_call){look->provider, {.kind = OP_READ_TOKEN, .user_token = look->token}},
        on_fetched, look);
}

static void on_expiry(void *arg, const struct lookup *lookup)
{
    struct look *look = arg;

    /* The token may be about to expire, for all that can be told: what it shows is not kept. */
    if (lookup->failed && lookup->record == NULL)
        look->token_expires_at = 1;
    else if (lookup->record != NULL && !text_to_int(lookup->record->data, &look->token_expires_at))
        look->token_expires_at = 0;
    ask_vendor(look);
}

static void miss(struct look *look)
{
    struct key key;

    item_release(look->view);
    look->view = NULL;
    if (provider_can(look->provider, OP_TOKEN_ISSUE))
        store_get(key_for(&key, KEY_TOKEN_EXPIRY, look->provider, look->hash), STORE_SHORT_TIMEOUT,
                  on_expiry, look);
    else
        ask_vendor(look);
}

static void on_mark(void *arg, const struct lookup *lookup)
{
    struct look *look = arg;
    bool valid = !lookup->failed && !changes_void_view(lookup->record, look->view->fetched_at);

    metrics_count(METRIC_CACHE_LOOKUPS, "redis", valid ? "hit" : "miss", NULL);
    if (valid)
        land(look, FROM_REDIS, true);
    else
        miss(look);
}

static void on_shared(void *arg, const struct lookup *lookup)
{
    struct look *look = arg;
    const struct record *record = lookup->record;
    struct key key;

    look->version = lookup->version;
    look->was_shared = record != NULL;
    if (record != NULL && look->mode == READ_CACHED)
        look->view =
            profile_decode(look->provider, record->data, record->len, record->item.expires_at);

    if (profile_is_fresh(look->view, look->provider, clock_wall())) {
        store_get(key_for(&key, KEY_INVALIDATED_AT, look->provider, profile_subject(look->view)),
                  STORE_SHORT_TIMEOUT, on_mark, look);
        return;
    }
    if (look->mode == READ_CACHED)
        metrics_count(METRIC_CACHE_LOOKUPS, "redis", lookup->failed ? "error" : "miss", NULL);
    miss(look);
}

void token_profile_read(const struct provider *provider, const char *token, enum read_mode mode,
                        outcome_fn *done, void *arg)
{
    char hash[TOKEN_HASH_SIZE];
    struct key key;
    struct flight_options plan = {
        .key = key_for(&key, KEY_TOKEN_PROFILE, provider, hash_token(hash, token)),
        .variant = provider->cache_fingerprint,
        .alone = mode == READ_UNCACHED,
        .fragile = true, /* whose view it is, is not known until it lands */
    };
    struct flight *flight = flight_join(&plan, done, arg);

    if (flight == NULL)
        return;

    struct look *look = NEW(struct look);
    look->provider = provider;
    look->flight = flight;
    look->mode = mode;
    look->token = mem_strdup(token);
    memcpy(look->hash, hash, sizeof(hash));
    config_hold(provider->config);

    /* Another worker's flight may have landed since the caller looked. */
    struct profile *landed = mode == READ_CACHED ? memory_get(key.text) : NULL;
    if (is_valid(landed, provider)) {
        flight_complete(flight, landed, FROM_MEMORY);
        look_free(look);
    } else if (store_is_shared()) {
        store_get(key.text, STORE_SHORT_TIMEOUT, on_shared, look);
    } else {
        miss(look);
    }
    item_release(landed);
}

void token_profile_reset(const struct provider *provider, const char *token, int64_t expires_at,
                         stored_fn *done, void *arg)
{
    char hash[TOKEN_HASH_SIZE];
    struct buf data = {0};
    struct key key;

    hash_token(hash, token);

    /* The note lasts to the very expiry, so that the margin before it is not taken for "unknown".
     */
    if (expires_at != 0) {
        buf_put_int(&data, expiry_with_margin(expires_at));
        store_put(&(struct store_write){key_for(&key, KEY_TOKEN_EXPIRY, provider, hash), &data,
                                        expires_at, STORE_RETRY},
                  NULL, NULL);
        buf_free(&data);
    }
    store_delete(key_for(&key, KEY_TOKEN_PROFILE, provider, hash), STORE_RETRY, done, arg);
}
