#include "gateway/users/token_profile.h"

#include "gateway/base/text.h"
#include "gateway/store/keys.h"
#include "gateway/tokens/call.h"
#include "gateway/tokens/grant.h"

/* A moment long past, for a profile that must not be cached. */
enum { EXPIRED = 1 };

struct token_fetch {
    struct profile_load *load;
    char *token;
    int64_t expires_at; /* of the token; 0 if unknown */
};

static void fetch_free(struct token_fetch *fetch)
{
    mem_free(fetch->token);
    mem_free(fetch);
}

static void on_fetched(void *arg, struct result *result)
{
    struct token_fetch *fetch = arg;

    result->tokens.expires_at = fetch->expires_at;
    profile_load_finish(fetch->load, result);
    fetch_free(fetch);
}

static void ask_vendor(struct token_fetch *fetch)
{
    call_as_app(&(struct vendor_call){profile_load_key(fetch->load)->provider,
                                      {OP_READ_TOKEN, .user_token = fetch->token}},
                on_fetched, fetch);
}

static void on_expiry(void *arg, const struct lookup *lookup)
{
    struct token_fetch *fetch = arg;

    /* Without the store, nothing shows that the token is not about to expire. */
    if (lookup->failed && lookup->record == NULL)
        fetch->expires_at = EXPIRED;
    else if (lookup->record != NULL && !text_to_int(lookup->record->data, &fetch->expires_at))
        fetch->expires_at = 0;
    ask_vendor(fetch);
}

/* The gateway knows the expiry of a token that was issued or bound through it. */
static void start_fetch(void *arg, struct profile_load *load)
{
    struct token_fetch *fetch = arg;
    struct key expiry_key;

    if (load == NULL) {
        fetch_free(fetch);
        return;
    }

    const struct profile_key *key = profile_load_key(load);
    fetch->load = load;
    if (provider_can(key->provider, OP_TOKEN_ISSUE))
        store_get(key_for(&expiry_key, KEY_TOKEN_EXPIRY, key->provider, key->name),
                  STORE_SHORT_TIMEOUT, on_expiry, fetch);
    else
        ask_vendor(fetch);
}

struct profile *token_profile_get_cached(const struct provider *provider, const char *token)
{
    char hash[TOKEN_HASH_SIZE];

    return profile_cache_get(
        &(struct profile_key){provider, PROFILE_BY_TOKEN, hash_token(hash, token)}, NULL);
}

void token_profile_read(const struct provider *provider, const char *token, enum read_mode mode,
                        outcome_fn *done, void *arg)
{
    struct token_fetch *fetch = NEW(struct token_fetch);
    char hash[TOKEN_HASH_SIZE];

    fetch->token = mem_strdup(token);
    profile_cache_load(&(struct profile_key){provider, PROFILE_BY_TOKEN, hash_token(hash, token)},
                       mode, &(struct profile_fetcher){start_fetch, fetch}, done, arg);
}

void token_profile_reset(const struct provider *provider, const char *token, int64_t expires_at,
                         stored_fn *done, void *arg)
{
    char hash[TOKEN_HASH_SIZE];
    struct buf data = {0};
    struct key key;

    hash_token(hash, token);

    /*
     * The stored expiry is a margin earlier than the real one. The record lasts until the real one,
     * or during the margin the expiry would seem to be unknown.
     */
    if (expires_at != 0) {
        buf_put_int(&data, expiry_with_margin(expires_at));
        store_put(&(struct store_write){key_for(&key, KEY_TOKEN_EXPIRY, provider, hash), &data,
                                        expires_at, STORE_RETRY},
                  NULL, NULL);
        buf_free(&data);
    }
    profile_cache_remove(&(struct profile_key){provider, PROFILE_BY_TOKEN, hash}, STORE_RETRY, done,
                         arg);
}
