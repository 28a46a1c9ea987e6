#include "gateway/tokens/grant.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/upstream/call.h"

#define MARGIN_MAX SECONDS(10)

/* Assumed where a vendor names no expiry. */
#define ACCESS_LIFETIME DAYS(1)
#define REFRESH_LIFETIME DAYS(30)

int64_t expiry_with_margin(int64_t expires_at)
{
    return expires_at - MIN(MAX(expires_at - clock_wall(), 0) / 10, MARGIN_MAX);
}

static void take_claims(struct grant *grant, const struct result *result)
{
    struct buf text = {0};

    if (result->login_claims == NULL)
        return;
    json_write(&text, result->login_claims);
    mem_free(grant->login_claims);
    grant->login_claims = buf_take(&text);
}

void grant_amend(struct grant *grant, const struct result *result)
{
    struct tokens *kept = &grant->tokens;

    take_claims(grant, result);
    if (result->claims_only && kept->refresh != NULL && result->tokens.expires_at != 0)
        kept->expires_at = MIN(kept->expires_at, expiry_with_margin(result->tokens.expires_at));
}

void grant_take_result(struct grant *grant, struct result *result)
{
    struct tokens *kept = &grant->tokens, *tokens = &result->tokens;
    int64_t now = clock_wall();

    mem_free(kept->access);
    kept->access = tokens->access;
    kept->expires_at =
        tokens->expires_at ? expiry_with_margin(tokens->expires_at) : now + ACCESS_LIFETIME;

    if (tokens->refresh != NULL) {
        mem_free(kept->refresh);
        kept->refresh = tokens->refresh;
        kept->refresh_expires_at = tokens->refresh_expires_at
                                       ? expiry_with_margin(tokens->refresh_expires_at)
                                       : now + REFRESH_LIFETIME;
        grant->refresh_sent_at = 0;
    } else if (kept->refresh != NULL && tokens->refresh_expires_at != 0) {
        kept->refresh_expires_at = expiry_with_margin(tokens->refresh_expires_at);
    }
    *tokens = (struct tokens){0};

    take_claims(grant, result);
    grant->obtained_at = now;
    grant->retry_at = 0;
    grant->failure = FAULT_NONE;
}

int64_t grant_end(const struct grant *grant)
{
    const struct tokens *tokens = &grant->tokens;

    return MAX(MAX(tokens->expires_at, tokens->refresh_expires_at), grant->retry_at);
}

static enum fault_code outage_named(const char *name)
{
    for (enum fault_code code = 0; code < FAULT_COUNT; code++) {
        if (fault_is_outage(code) && text_is(name, fault_name(code)))
            return code;
    }
    return FAULT_PROVIDER_UNAVAILABLE;
}

static int64_t number_in(const json_t *stored, const char *name)
{
    return MIN(MAX(json_get_int(stored, name, 0), 0), TIME_MAX);
}

bool grant_read(struct grant *grant, const struct record *record)
{
    json_t *stored = record ? json_read(record->data, record->len, JSON_READ_STRICT, NULL) : NULL;
    json_t *sessions = json_object_get(stored, "sessions");
    bool valid = json_is_object(stored);

    grant_free(grant);
    *grant = (struct grant){
        .tokens.access = mem_strdup(json_get_text(stored, "access_token")),
        .tokens.refresh = mem_strdup(json_get_text(stored, "refresh_token")),
        .tokens.expires_at = number_in(stored, "expires_at"),
        .tokens.refresh_expires_at = number_in(stored, "refresh_expires_at"),
        .obtained_at = number_in(stored, "obtained_at"),
        .login_claims = mem_strdup(json_get_text(stored, "login_claims")),
        .failure_is_unclear = json_is_true(json_object_get(stored, "failure_is_unclear")),
        .refresh_sent_at = number_in(stored, "spending_since"),
        .retry_at = number_in(stored, "retry_at"),
        .failure = outage_named(json_get_text(stored, "failure")),
        .rejections = number_in(stored, "strikes"),
        .sessions = json_is_object(sessions) ? json_incref(sessions) : NULL,
    };
    json_decref(stored);
    return valid;
}

static void set_number(json_t *stored, const char *name, int64_t value)
{
    if (value != 0)
        json_object_set_new(stored, name, json_integer(value));
}

static void encode(const struct grant *grant, struct buf *data)
{
    json_t *stored = json_object();

    json_set_text(stored, "access_token", grant->tokens.access);
    json_set_text(stored, "refresh_token", grant->tokens.refresh);
    set_number(stored, "expires_at", grant->tokens.expires_at);
    set_number(stored, "refresh_expires_at", grant->tokens.refresh_expires_at);
    set_number(stored, "obtained_at", grant->obtained_at);
    set_number(stored, "spending_since", grant->refresh_sent_at);
    set_number(stored, "retry_at", grant->retry_at);
    set_number(stored, "strikes", grant->rejections);
    json_set_text(stored, "failure", grant->retry_at ? fault_name(grant->failure) : NULL);
    if (grant->retry_at != 0 && grant->failure_is_unclear)
        json_object_set_new(stored, "failure_is_unclear", json_true());
    json_set_text(stored, "login_claims", grant->login_claims);
    if (grant->sessions != NULL)
        json_object_set(stored, "sessions", grant->sessions);

    json_write(data, stored);
    json_decref(stored);
}

void grant_store(const struct grant *grant, const char *key, unsigned flags, stored_fn *done,
                 void *arg)
{
    struct buf data = {0};

    encode(grant, &data);
    store_put(&(struct store_write){key, &data, grant_end(grant), flags}, done, arg);
    buf_free(&data);
}

void grant_store_if(const struct grant *grant, const char *key, const struct version *version,
                    stored_fn *done, void *arg)
{
    struct buf data = {0};

    encode(grant, &data);
    store_put(&(struct store_write){key, &data, grant_end(grant), 0, version}, done, arg);
    buf_free(&data);
}

void grant_free(struct grant *grant)
{
    tokens_free(&grant->tokens);
    mem_free(grant->login_claims);
    json_decref(grant->sessions);
    *grant = (struct grant){0};
}

json_t *grant_parse_claims(const char *text)
{
    return text ? json_read(text, strlen(text), JSON_READ_LENIENT, NULL) : NULL;
}
