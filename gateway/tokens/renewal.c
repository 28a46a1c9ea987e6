#include "gateway/tokens/renewal.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/profiles/invalidate.h"
#include "gateway/store/keys.h"
#include "gateway/store/lock.h"
#include "gateway/tokens/grant.h"
#include "gateway/upstream/discovery.h"

enum {
    FAILURE_PAUSE_MS = 2000,
    TIMEOUT_PAUSE_MS = 500, /* the wait for the answer was most of a pause already */
    STRIKE_WINDOW_MS = 5000,
    STRIKES_MAX = 3,
    /* How long a replica that could not store new tokens is waited for. */
    SPENDING_GRACE_MS = 60000,
    LATE_ANSWER_MAX_MS = 20000,
};

struct renewal {
    const struct provider *provider;
    struct key key;
    struct flight *flight; /* NULL once those who waited have been sent away */
    struct event *timer;
    char *subject;
    char *rejected;
    bool ahead; /* nobody is waiting: renew if it is due */

    struct grant grant;
    struct lock *lock;
    bool alone; /* the store is away, and the app gets a token without it */
    bool renewed;
    bool refused;      /* the user's refresh token, for good */
    int64_t replacing; /* when the tokens that are being renewed were obtained */
    struct fault fault;
};

static void start(const struct provider *provider, const char *subject, const char *rejected,
                  bool ahead, outcome_fn *done, void *arg);

/*
 * A user's refresh token is lost if its answer is not heard. So that answer is waited for long
 * after the requests that needed it have timed out.
 */
static int64_t refresh_wait(const struct provider *provider)
{
    return MAX(provider->timeout, MIN(provider->timeout * 4, LATE_ANSWER_MAX_MS));
}

int64_t renewal_duration(const struct provider *provider)
{
    return provider->timeout + refresh_wait(provider);
}

static bool is_usable(const struct renewal *r)
{
    const struct tokens *tokens = &r->grant.tokens;

    return tokens->access != NULL && clock_wall() < tokens->expires_at &&
           !text_is(tokens->access, r->rejected);
}

static bool can_refresh(const struct renewal *r)
{
    const struct tokens *tokens = &r->grant.tokens;

    return provider_can(r->provider, OP_REFRESH) && tokens->refresh != NULL &&
           r->grant.refresh_sent_at == 0 && clock_wall() < tokens->refresh_expires_at;
}

/* In the last fifth of the token's life; never, if there is no way to renew it. */
static int64_t due_at(const struct renewal *r)
{
    const struct grant *grant = &r->grant;
    int64_t lifetime = grant->tokens.expires_at - grant->obtained_at;

    if (r->subject != NULL && !can_refresh(r))
        return INT64_MAX;
    return MAX(grant->tokens.expires_at - lifetime / 5, grant->retry_at);
}

static struct token *token_new(const struct renewal *r)
{
    const struct tokens *tokens = &r->grant.tokens;
    size_t size = strlen(tokens->access) + 1;
    struct token *token = item_new(sizeof(*token) + size, tokens->expires_at);

    /* A background renewal that got nowhere is not tried again by the very next request. */
    token->renew_at = MAX(due_at(r), r->ahead && !r->renewed ? clock_wall() + FAILURE_PAUSE_MS : 0);
    token->grant_ends_at = grant_end(&r->grant);
    memcpy(token->text, tokens->access, size);
    return token;
}

/* With the token if it is usable, whatever went wrong in renewing it; else with `fault`. */
static void answer_waiters(struct renewal *r)
{
    if (is_usable(r)) {
        struct token *token = token_new(r);

        if (r->subject == NULL && r->renewed)
            memory_supersede(r->key.text, token, flight_generation(r->flight));
        else if (r->subject == NULL)
            memory_put(r->key.text, token, flight_generation(r->flight));
        if (r->subject != NULL && !r->ahead && clock_wall() >= token->renew_at)
            start(r->provider, r->subject, NULL, true, NULL, NULL);
        flight_complete(r->flight, token, r->renewed ? FROM_VENDOR : FROM_REDIS);
        item_release(token);
    } else {
        if (r->fault.code == FAULT_NONE)
            fault_set(&r->fault, FAULT_PROVIDER_MISCONFIGURED,
                      "The provider renews a token with one that it has just refused.");
        /* These describe the renewal's request, not the one that needed the token. */
        r->fault.outcome_unknown = r->fault.unanswered = false;
        flight_fail(r->flight, &r->fault);
    }
    r->flight = NULL;
}

static void finish(struct renewal *r)
{
    lock_release(r->lock);
    if (r->flight != NULL)
        answer_waiters(r);

    config_release(r->provider->config);
    grant_free(&r->grant);
    mem_free(r->subject);
    mem_free(r->rejected);
    mem_free(r);
}

static void fail(struct renewal *r, enum fault_code code)
{
    fault_set_code(&r->fault, code);
    finish(r);
}

static void on_stored(void *renewal, enum store_status status)
{
    finish(renewal);
}

/* The sessions go with it, or the user's next login would bring them back to life. */
static void end_grant(struct renewal *r)
{
    const char *hash;
    json_t *expiry;
    struct key key;

    json_object_foreach (r->grant.sessions, hash, expiry)
        store_delete(key_for_session(&key, hash), STORE_RETRY, NULL, NULL);
    profile_cache_invalidate(r->provider, r->subject, STORE_RETRY, NULL, NULL);

    grant_free(&r->grant);
    fault_set_code(&r->fault, FAULT_CONSENT_REQUIRED);
    store_delete(r->key.text, STORE_RETRY, on_stored, r);
}

static void pause_after(struct grant *grant, enum fault_code failure)
{
    grant->retry_at =
        clock_wall() + (failure == FAULT_PROVIDER_TIMEOUT ? TIMEOUT_PAUSE_MS : FAILURE_PAUSE_MS);
    grant->failure = failure;
}

static void accept_tokens(struct renewal *r, struct tokens *tokens)
{
    struct grant *grant = &r->grant;
    bool struck = r->rejected != NULL && clock_wall() - grant->obtained_at < STRIKE_WINDOW_MS;

    grant->rejections = struck ? grant->rejections + 1 : 0;
    grant->refresh_sent_at = 0;
    grant_take_tokens(grant, tokens);
    r->renewed = true;

    /* The app can always start afresh, so its grant need not outlast its token. */
    if (r->subject == NULL && grant->tokens.refresh != NULL)
        grant->tokens.refresh_expires_at = grant->tokens.expires_at;
    if (grant->rejections >= STRIKES_MAX)
        pause_after(grant, FAULT_PROVIDER_MISCONFIGURED);
}

static void store_outcome(struct renewal *r)
{
    if (r->refused)
        end_grant(r);
    else
        grant_store(&r->grant, r->key.text,
                    STORE_RETRY | (r->alone ? STORE_SHORT_TIMEOUT : 0) |
                        (r->subject == NULL && r->renewed ? STORE_ANNOUNCE : 0),
                    on_stored, r);
}

/* The lock lapses if Redis is away for long. A login or logout that got in then must stand. */
static void on_grant_meanwhile(void *arg, const struct lookup *lookup)
{
    struct renewal *r = arg;
    struct grant stored = {0};
    bool found = grant_read(&stored, lookup->record);
    bool logged_out = !found && lookup->version.present;

    if (logged_out || (found && stored.obtained_at > r->replacing)) {
        grant_free(&r->grant);
        r->grant = stored;
        r->renewed = false;
        fail(r, logged_out ? FAULT_CONSENT_REQUIRED : FAULT_PROVIDER_UNAVAILABLE);
        return;
    }

    if (found) {
        json_decref(r->grant.sessions);
        r->grant.sessions = json_incref(stored.sessions);
    }
    grant_free(&stored);
    store_outcome(r);
}

static void conclude(void *arg, struct result *result)
{
    struct renewal *r = arg;
    bool for_app = r->subject == NULL;

    metrics_count(METRIC_TOKEN_RENEWALS, r->provider->name, for_app ? "app" : "user",
                  result->fault.code == FAULT_NONE ? "ok" : "failed");

    r->replacing = r->grant.obtained_at;
    if (result->fault.code == FAULT_NONE) {
        accept_tokens(r, &result->tokens);
    } else if (!fault_is_outage(result->fault.code) && !for_app) {
        r->refused = true;
    } else {
        r->fault = result->fault;
        if (!fault_is_outage(r->fault.code))
            fault_set_code(&r->fault, FAULT_PROVIDER_MISCONFIGURED);
        pause_after(&r->grant, r->fault.code);
    }

    if (for_app)
        store_outcome(r);
    else
        store_get(r->key.text, 0, on_grant_meanwhile, r);
}

static void obtain_app_token(struct renewal *r)
{
    mem_free(r->grant.tokens.refresh);
    r->grant.tokens.refresh = NULL;
    r->grant.tokens.refresh_expires_at = 0;
    discovery_call(&(struct vendor_call){r->provider, {.kind = OP_APP_TOKEN}}, conclude, r);
}

static void on_refreshed(void *arg, struct result *result)
{
    struct renewal *r = arg;
    enum fault_code code = result->fault.code;

    if (r->timer != NULL)
        event_free(r->timer);

    /* A vendor that answers with a failure is taken not to have spent the token. */
    if (!result->fault.unanswered)
        r->grant.refresh_sent_at = 0;

    if (r->subject == NULL && code != FAULT_NONE && code != FAULT_RATE_LIMITED &&
        code != FAULT_PROVIDER_TIMEOUT)
        obtain_app_token(r);
    else
        conclude(r, result);
}

static void go_without_store(struct renewal *r)
{
    if (r->subject != NULL) {
        fail(r, FAULT_STORE_UNAVAILABLE);
        return;
    }

    /* Never by refreshing, which would kill the token that the other replicas hold. */
    r->alone = true;
    obtain_app_token(r);
}

static void on_refresh_overdue(evutil_socket_t fd, short what, void *arg)
{
    struct renewal *r = arg;

    fault_set_code(&r->fault, FAULT_PROVIDER_TIMEOUT);
    answer_waiters(r);
}

static void on_spending_noted(void *arg, enum store_status status)
{
    struct renewal *r = arg;
    struct operation op = {
        .kind = OP_REFRESH,
        .subject = r->subject,
        .refresh_token = r->grant.tokens.refresh,
    };

    if (status == STORE_DONE) {
        struct vendor_call call = {r->provider, op};

        if (r->subject != NULL) {
            call.reply_wait = refresh_wait(r->provider);
            r->timer = evtimer_new(loop_base(), on_refresh_overdue, r);
            timer_start(r->timer, r->provider->timeout);
        }
        discovery_call(&call, on_refreshed, r);
        return;
    }

    /* The note may yet land, and nothing was spent. */
    r->grant.refresh_sent_at = 0;
    grant_store(&r->grant, r->key.text, STORE_RETRY, NULL, NULL);
    go_without_store(r);
}

static void fail_unanswered(struct renewal *r)
{
    fault_set(&r->fault, FAULT_PROVIDER_UNAVAILABLE,
              "The last renewal of this user's token got no answer. If this lasts a minute, the "
              "user has to log in again.");
    finish(r);
}

static void renew(struct renewal *r)
{
    if (can_refresh(r)) {
        r->grant.refresh_sent_at = clock_wall();
        grant_store(&r->grant, r->key.text, 0, on_spending_noted, r);
    } else if (r->subject == NULL) {
        obtain_app_token(r);
    } else if (clock_wall() - r->grant.refresh_sent_at < SPENDING_GRACE_MS) {
        fail_unanswered(r);
    } else {
        end_grant(r);
    }
}

static void on_grant(void *arg, const struct lookup *lookup);

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct renewal *r = arg;

    r->lock = lock;
    if (lock != NULL) {
        store_get(r->key.text, 0, on_grant, r);
    } else if (fault->code == FAULT_STORE_UNAVAILABLE) {
        go_without_store(r);
    } else {
        r->fault = *fault;
        finish(r);
    }
}

/* Runs twice when there is work to do: whoever held the lock meanwhile may have done it. */
static void on_grant(void *arg, const struct lookup *lookup)
{
    struct renewal *r = arg;
    bool found = grant_read(&r->grant, lookup->record);
    int64_t now = clock_wall();

    if (!found && r->subject != NULL) {
        fail(r, lookup->failed ? FAULT_STORE_UNAVAILABLE : FAULT_CONSENT_REQUIRED);
    } else if (is_usable(r) && (!r->ahead || now < due_at(r))) {
        finish(r);
    } else if (now < r->grant.retry_at) {
        fault_set(&r->fault, r->grant.failure,
                  "The gateway could not renew its token for this provider, and pauses before the "
                  "next try. If this lasts, run `idmux check --probe`.");
        fault_retry_after(&r->fault, r->grant.retry_at - now);
        finish(r);
    } else if (lookup->failed) {
        go_without_store(r);
    } else if (r->subject != NULL && now - r->grant.refresh_sent_at > r->provider->timeout &&
               now - r->grant.refresh_sent_at < SPENDING_GRACE_MS) {
        fail_unanswered(r); /* The lock may be held for a late answer, so it is not waited for. */
    } else if (r->lock == NULL) {
        lock_acquire(r->key.text, renewal_duration(r->provider), on_locked, r);
    } else {
        renew(r);
    }
}

static void start(const struct provider *provider, const char *subject, const char *rejected,
                  bool ahead, outcome_fn *done, void *arg)
{
    struct key key;
    struct flight_options plan = {
        .key = key_for_grant(&key, provider, subject),
        .variant = rejected ? quick_hash(rejected, strlen(rejected), 0) : ahead,
    };
    struct flight *flight = flight_join(&plan, done, arg);

    if (flight == NULL)
        return;

    struct renewal *r = NEW(struct renewal);
    r->provider = provider;
    r->key = key;
    r->flight = flight;
    r->subject = mem_strdup(subject);
    r->rejected = mem_strdup(rejected);
    r->ahead = ahead;
    config_hold(provider->config);
    store_get(key.text, subject == NULL && !ahead ? STORE_SHORT_TIMEOUT : 0, on_grant, r);
}

void token_get(const struct provider *provider, const char *subject, const char *rejected,
               outcome_fn *done, void *arg)
{
    start(provider, subject, rejected, false, done, arg);
}

struct token *app_token_get_cached(const struct provider *provider)
{
    struct key key;
    struct token *token = memory_get(key_for_grant(&key, provider, NULL));

    if (token != NULL && clock_wall() >= token->renew_at &&
        !atomic_exchange(&token->renewing, true))
        start(provider, NULL, NULL, true, NULL, NULL);
    return token;
}
