#include "gateway/tokens/app_token.h"

#include "gateway/base/clock.h"
#include "gateway/upstream/discovery.h"

static void on_answer(void *arg, struct result *result)
{
    struct renewal *renewal = arg;
    struct tokens *tokens = &renewal->grant.tokens;
    bool succeeded = result->fault.code == FAULT_NONE;

    /* No user is involved, so any refusal is one of the app's credentials. */
    if (!succeeded && !fault_is_outage(result->fault.code))
        fault_set_code(&result->fault, FAULT_PROVIDER_MISCONFIGURED);
    renewal_record(renewal, result);

    /* The app can always start afresh, so its grant need not outlast its access token. */
    if (succeeded && tokens->refresh != NULL)
        tokens->refresh_expires_at = tokens->expires_at;

    /* The other replicas keep the token in memory, and have to drop the old one. */
    renewal_store(renewal, (succeeded ? STORE_ANNOUNCE : 0) |
                               (renewal->store_is_away ? STORE_SHORT_TIMEOUT : 0));
}

static void obtain(struct renewal *renewal)
{
    struct tokens *tokens = &renewal->grant.tokens;

    renewal_enter(renewal, RENEWAL_OBTAINING);
    mem_free(tokens->refresh);
    tokens->refresh = NULL;
    tokens->refresh_expires_at = 0;
    discovery_call(&(struct vendor_call){renewal->ref.provider, {OP_APP_TOKEN}}, on_answer,
                   renewal);
}

/*
 * Reads go on while Redis is away, so this replica gets a token of its own. It must not refresh for
 * that, which would end the token that the other replicas hold.
 */
static void obtain_without_store(struct renewal *renewal)
{
    renewal->store_is_away = true;
    obtain(renewal);
}

/* A vendor that is throttling or hanging would treat a second request no better. */
static void on_refreshed(struct renewal *renewal, struct result *result)
{
    enum fault_code code = result->fault.code;

    if (code == FAULT_NONE || code == FAULT_RATE_LIMITED || code == FAULT_PROVIDER_TIMEOUT)
        on_answer(renewal, result);
    else
        obtain(renewal);
}

static void keep_in_memory(const struct renewal *renewal, struct access_token *token)
{
    generation_t generation = flight_generation(renewal->flight);

    if (renewal->source == FROM_VENDOR)
        memory_supersede(renewal->ref.key.text, token, generation);
    else
        memory_put(renewal->ref.key.text, token, generation);
}

static const struct renewal_rules rules = {
    .can_start_afresh = true,
    .cannot_refresh = obtain,
    .store_failed = obtain_without_store,
    .refreshed = on_refreshed,
    .handing_out = keep_in_memory,
};

void app_token_ref(const struct provider *provider, struct grant_ref *ref)
{
    ref->rules = &rules;
    ref->provider = provider;
    key_for_grant(&ref->key, provider, NULL);
    ref->subject[0] = '\0';
}

struct access_token *app_token_get_cached(const struct grant_ref *ref)
{
    struct access_token *token = memory_get(ref->key.text);

    if (token != NULL && clock_wall() >= token->renew_at &&
        !atomic_exchange(&token->renewing, true))
        renewal_start_in_background(ref);
    return token;
}
