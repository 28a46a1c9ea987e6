/* The design is described in renewal.h. A renewal goes from the bottom of this file to the top. */
#include "gateway/tokens/renewal.h"

#include <assert.h>

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/store/lock.h"
#include "gateway/upstream/discovery.h"

enum {
    FAILURE_PAUSE_MS = 2000,
    TIMEOUT_PAUSE_MS = 500, /* the wait for the answer was most of a pause already */
    /* So many new tokens in a row, each refused within the window, pause the renewals. */
    REJECTIONS_MAX = 3,
    REJECTION_WINDOW_MS = 5000,
    LATE_ANSWER_MAX_MS = 20000,
    /* A refresh token with less life is at the vendor's hard limit, so it is not renewed early. */
    SHORT_REFRESH_LIFE_MIN_MS = 1000,
    /* After a refresh has had no answer for this long, a user's grant is given up. */
    UNANSWERED_GRACE_MS = 60000,
};

/*
 * The states that may follow each state. The usual way is READING, LOCKING, REREADING, MARKING,
 * REFRESHING, STORING and DONE; a user's has VERIFYING and EXTENDING around STORING. The app goes
 * to OBTAINING whenever it cannot refresh, which includes a failure of the store at any step before
 * the refresh.
 */
/* clang-format off */
static const bitset next_states[] = {
    [RENEWAL_READING]    = BIT(RENEWAL_LOCKING)    | BIT(RENEWAL_OBTAINING) | BIT(RENEWAL_DONE),
    [RENEWAL_LOCKING]    = BIT(RENEWAL_REREADING)  | BIT(RENEWAL_OBTAINING) | BIT(RENEWAL_DONE),
    [RENEWAL_REREADING]  = BIT(RENEWAL_MARKING)    | BIT(RENEWAL_OBTAINING) | BIT(RENEWAL_DONE) |
                           BIT(RENEWAL_ENDING),
    [RENEWAL_MARKING]    = BIT(RENEWAL_REFRESHING) | BIT(RENEWAL_OBTAINING) | BIT(RENEWAL_DONE) |
                           BIT(RENEWAL_REREADING),
    [RENEWAL_REFRESHING] = BIT(RENEWAL_STORING)    | BIT(RENEWAL_OBTAINING) | BIT(RENEWAL_VERIFYING),
    [RENEWAL_OBTAINING]  = BIT(RENEWAL_STORING),
    [RENEWAL_VERIFYING]  = BIT(RENEWAL_STORING)    | BIT(RENEWAL_ENDING)    | BIT(RENEWAL_DONE),
    [RENEWAL_STORING]    = BIT(RENEWAL_EXTENDING)  | BIT(RENEWAL_DONE),
    [RENEWAL_EXTENDING]  = BIT(RENEWAL_DONE),
    [RENEWAL_ENDING]     = BIT(RENEWAL_DONE),
    [RENEWAL_DONE]       = 0,
};
/* clang-format on */

void renewal_enter(struct renewal *renewal, enum renewal_state state)
{
    bool needs_lock = state == RENEWAL_MARKING || state == RENEWAL_REFRESHING;

    assert(next_states[renewal->state] & BIT(state));
    assert(!needs_lock || renewal->lock != NULL);
    assert(state != RENEWAL_OBTAINING || renewal->ref.rules->can_start_afresh);
    renewal->state = state;
}

/*
 * A user's refresh token is lost if its answer is not heard. So that answer is waited for long
 * after the requests that needed it have timed out.
 */
static int64_t late_answer_wait(const struct provider *provider)
{
    return MAX(provider->timeout, MIN(provider->timeout * 4, LATE_ANSWER_MAX_MS));
}

int64_t renewal_duration(const struct provider *provider)
{
    return provider->timeout + late_answer_wait(provider);
}

static bool has_usable_token(const struct renewal *renewal)
{
    const struct tokens *tokens = &renewal->grant.tokens;

    return tokens->access != NULL && clock_wall() < tokens->expires_at &&
           !text_is(tokens->access, renewal->rejected);
}

static const struct provider *issuer_of(const struct grant_ref *ref)
{
    return ref->subject[0] != '\0' ? ref->provider->login : ref->provider;
}

static bool can_refresh(const struct renewal *renewal)
{
    const struct grant *grant = &renewal->grant;

    return provider_can(issuer_of(&renewal->ref), OP_REFRESH) && grant->tokens.refresh != NULL &&
           grant->refresh_sent_at == 0 && clock_wall() < grant->tokens.refresh_expires_at;
}

/*
 * Tokens are renewed in the last fifth of their life; or never, if there is no way to renew them.
 * A refresh token that a vendor ends after some idle time may have the shorter life of the two.
 */
static int64_t due_at(const struct renewal *renewal)
{
    const struct grant *grant = &renewal->grant;
    int64_t end = grant->tokens.expires_at;

    if (!renewal->ref.rules->can_start_afresh) {
        if (!can_refresh(renewal))
            return INT64_MAX;
        if (grant->tokens.refresh_expires_at - grant->obtained_at > SHORT_REFRESH_LIFE_MIN_MS)
            end = MIN(end, grant->tokens.refresh_expires_at);
    }
    return MAX(end - (end - grant->obtained_at) / 5, grant->retry_at);
}

static struct access_token *access_token_new(const struct renewal *renewal)
{
    const struct grant *grant = &renewal->grant;
    size_t size = strlen(grant->tokens.access) + 1;
    size_t claims_size = grant->login_claims ? strlen(grant->login_claims) + 1 : 0;
    struct access_token *token =
        item_new(sizeof(*token) + size + claims_size, grant->tokens.expires_at);

    token->renew_at = due_at(renewal);
    /* A background renewal that got nowhere must not be started again by the very next request. */
    if (renewal->in_background && renewal->source != FROM_VENDOR)
        token->renew_at = MAX(token->renew_at, clock_wall() + FAILURE_PAUSE_MS);
    token->grant_ends_at = grant_end(grant);
    token->has_refresh_token = grant->tokens.refresh != NULL;
    memcpy(token->text, grant->tokens.access, size);
    if (grant->login_claims != NULL)
        token->login_claims = memcpy(token->text + size, grant->login_claims, claims_size);
    return token;
}

static void answer_waiters(struct renewal *renewal)
{
    struct fault *fault = &renewal->fault;

    if (has_usable_token(renewal)) {
        struct access_token *token = access_token_new(renewal);

        renewal->ref.rules->handing_out(renewal, token);
        flight_complete(renewal->flight, token, renewal->source);
        item_release(token);
    } else {
        if (fault->code == FAULT_NONE)
            fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                      "The provider renews a token with one that it has just refused.");
        /* These describe the renewal's request, not the one that needed the token. */
        fault->outcome_unknown = fault->unanswered = false;
        flight_fail(renewal->flight, fault);
    }
    renewal->flight = NULL;
}

void renewal_finish(struct renewal *renewal)
{
    renewal_enter(renewal, RENEWAL_DONE);
    lock_release(renewal->lock);
    if (renewal->flight != NULL)
        answer_waiters(renewal);

    config_release(renewal->ref.provider->config);
    grant_free(&renewal->grant);
    json_decref(renewal->login_claims);
    mem_free(renewal->rejected);
    mem_free(renewal);
}

void renewal_fail(struct renewal *renewal, enum fault_code code)
{
    fault_set_code(&renewal->fault, code);
    renewal_finish(renewal);
}

static void on_stored(void *arg, enum store_status status)
{
    struct renewal *renewal = arg;
    const struct renewal_rules *rules = renewal->ref.rules;

    if (status == STORE_DONE && renewal->source == FROM_VENDOR && rules->stored != NULL)
        rules->stored(renewal);
    else
        renewal_finish(renewal);
}

void renewal_store(struct renewal *renewal, unsigned flags)
{
    renewal_enter(renewal, RENEWAL_STORING);
    grant_store(&renewal->grant, renewal->ref.key.text, flags | STORE_RETRY, on_stored, renewal);
}

static void pause_renewals(struct grant *grant, enum fault_code failure, bool unclear)
{
    grant->retry_at =
        clock_wall() + (failure == FAULT_PROVIDER_TIMEOUT ? TIMEOUT_PAUSE_MS : FAILURE_PAUSE_MS);
    grant->failure = failure;
    grant->failure_is_unclear = unclear;
}

static void accept_tokens(struct renewal *renewal, struct result *result)
{
    struct grant *grant = &renewal->grant;
    bool was_rejected_at_once =
        renewal->rejected != NULL && clock_wall() - grant->obtained_at < REJECTION_WINDOW_MS;

    grant->rejections = was_rejected_at_once ? grant->rejections + 1 : 0;
    grant->refresh_sent_at = 0;
    grant_take_result(grant, result);
    renewal->source = FROM_VENDOR;

    /* A vendor that refuses every token it issues would otherwise be asked for one per request. */
    if (grant->rejections >= REJECTIONS_MAX)
        pause_renewals(grant, FAULT_PROVIDER_MISCONFIGURED, false);
}

void renewal_record(struct renewal *renewal, struct result *result)
{
    bool succeeded = result->fault.code == FAULT_NONE;

    metrics_count(METRIC_TOKEN_RENEWALS, renewal->ref.provider->name,
                  renewal->ref.subject[0] ? "user" : "app", succeeded ? "ok" : "failed");
    if (succeeded) {
        accept_tokens(renewal, result);
    } else {
        renewal->fault = result->fault;
        pause_renewals(&renewal->grant, result->fault.code, result->fault.unclear);
    }
}

static void on_refreshed(void *arg, struct result *result)
{
    struct renewal *renewal = arg;

    if (renewal->overdue_timer != NULL)
        event_free(renewal->overdue_timer);

    /*
     * A vendor that answers with a failure is taken not to have spent the token. Otherwise one
     * burst of 500s would log every user out.
     */
    if (!result->fault.unanswered)
        renewal->grant.refresh_sent_at = 0;
    renewal->ref.rules->refreshed(renewal, result);
}

/* The waiting requests get their timeout now, and the renewal goes on without them. */
static void on_refresh_overdue(evutil_socket_t fd, short what, void *arg)
{
    struct renewal *renewal = arg;

    fault_set_code(&renewal->fault, FAULT_PROVIDER_TIMEOUT);
    answer_waiters(renewal);
}

static void send_refresh_token(struct renewal *renewal)
{
    const struct grant_ref *ref = &renewal->ref;
    struct vendor_call call = {
        .provider = issuer_of(ref),
        .op.kind = OP_REFRESH,
        .op.subject = ref->subject[0] ? ref->subject : NULL,
        .op.refresh_token = renewal->grant.tokens.refresh,
    };

    renewal_enter(renewal, RENEWAL_REFRESHING);
    call.op.login_claims = renewal->login_claims = grant_parse_claims(renewal->grant.login_claims);
    if (!ref->rules->can_start_afresh) {
        call.reply_wait = late_answer_wait(ref->provider);
        renewal->overdue_timer = evtimer_new(loop_base(), on_refresh_overdue, renewal);
        timer_start(renewal->overdue_timer, ref->provider->timeout);
    }
    discovery_call(&call, on_refreshed, renewal);
}

static void on_grant(void *arg, const struct lookup *lookup);

static void reread(struct renewal *renewal)
{
    renewal_enter(renewal, RENEWAL_REREADING);
    store_get(renewal->ref.key.text, 0, on_grant, renewal);
}

static void on_marked(void *arg, enum store_status status)
{
    struct renewal *renewal = arg;

    if (status == STORE_DONE) {
        send_refresh_token(renewal);
        return;
    }
    if (status == STORE_CONFLICT) {
        reread(renewal);
        return;
    }

    /*
     * The write that marks the refresh token as sent may still reach Redis. The token never was
     * sent, so clear the mark.
     */
    renewal->grant.refresh_sent_at = 0;
    grant_store(&renewal->grant, renewal->ref.key.text, STORE_RETRY, NULL, NULL);
    renewal->ref.rules->store_failed(renewal);
}

/* The lock lapses if this replica stalls, and another may have spent the token since the read. */
static void mark_refresh_token(struct renewal *renewal, const struct version *as_read)
{
    renewal_enter(renewal, RENEWAL_MARKING);
    renewal->grant.refresh_sent_at = clock_wall();
    grant_store_if(&renewal->grant, renewal->ref.key.text, as_read, on_marked, renewal);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct renewal *renewal = arg;

    renewal->lock = lock;
    if (lock != NULL) {
        reread(renewal);
    } else if (fault->code == FAULT_STORE_UNAVAILABLE) {
        renewal->ref.rules->store_failed(renewal);
    } else {
        renewal->fault = *fault;
        renewal_finish(renewal);
    }
}

/*
 * Whether a user's refresh has gone unanswered, and the answer may still turn up: late from the
 * vendor, or from a replica that got it and could not store it. Until the timeout is over, the
 * lock's holder is simply at work, and worth waiting for.
 */
static bool is_answer_overdue(const struct renewal *renewal, int64_t now)
{
    int64_t waited = now - renewal->grant.refresh_sent_at;

    return !renewal->ref.rules->can_start_afresh && waited < UNANSWERED_GRACE_MS &&
           (waited > renewal->ref.provider->timeout || renewal->state == RENEWAL_REREADING);
}

/* Decides what the stored grant calls for. This runs once without the lock and once with it. */
static void on_grant(void *arg, const struct lookup *lookup)
{
    struct renewal *renewal = arg;
    const struct renewal_rules *rules = renewal->ref.rules;
    const struct grant *grant = &renewal->grant;
    bool found = grant_read(&renewal->grant, lookup->record);
    int64_t now = clock_wall();

    renewal->read_obtained_at = grant->obtained_at;
    if (!found && !rules->can_start_afresh) {
        renewal_fail(renewal, lookup->failed ? FAULT_STORE_UNAVAILABLE : FAULT_CONSENT_REQUIRED);
    } else if (has_usable_token(renewal) && (!renewal->in_background || now < due_at(renewal))) {
        renewal_finish(renewal);
    } else if (now < grant->retry_at) {
        fault_set(&renewal->fault, grant->failure,
                  "The gateway could not renew its token for this provider, and pauses before the "
                  "next try. If this lasts, run `idmux check --probe`.");
        fault_retry_after(&renewal->fault, grant->retry_at - now);
        renewal->fault.unclear = grant->failure_is_unclear;
        renewal_finish(renewal);
    } else if (lookup->failed) {
        rules->store_failed(renewal);
    } else if (is_answer_overdue(renewal, now)) {
        fault_set(&renewal->fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The last renewal of this user's token got no answer. If this lasts a minute, "
                  "the user has to log in again.");
        renewal_finish(renewal);
    } else if (renewal->state == RENEWAL_READING) {
        renewal_enter(renewal, RENEWAL_LOCKING);
        lock_acquire(renewal->ref.key.text, renewal_duration(renewal->ref.provider), on_locked,
                     renewal);
    } else if (can_refresh(renewal)) {
        mark_refresh_token(renewal, &lookup->version);
    } else {
        rules->cannot_refresh(renewal);
    }
}

static void start(const struct grant_ref *ref, const char *rejected, bool in_background,
                  outcome_fn *done, void *arg)
{
    /* A renewal that is content with the stored token is of no use to one who saw it rejected. */
    struct flight_options options = {
        .key = ref->key.text,
        .variant = rejected ? quick_hash(rejected, strlen(rejected), 0) : in_background,
    };
    struct flight *flight = flight_join(&options, done, arg);

    if (flight == NULL)
        return;

    struct renewal *renewal = NEW(struct renewal);
    renewal->state = RENEWAL_READING;
    renewal->ref = *ref;
    renewal->rejected = mem_strdup(rejected);
    renewal->in_background = in_background;
    renewal->flight = flight;
    renewal->source = FROM_REDIS;
    config_hold(ref->provider->config);

    /* A request should not wait long for Redis when it can do without. */
    bool can_do_without = ref->rules->can_start_afresh && !in_background;
    store_get(ref->key.text, can_do_without ? STORE_SHORT_TIMEOUT : 0, on_grant, renewal);
}

void renewal_get_token(const struct grant_ref *ref, const char *rejected, outcome_fn *done,
                       void *arg)
{
    start(ref, rejected, false, done, arg);
}

void renewal_start_in_background(const struct grant_ref *ref)
{
    start(ref, NULL, true, NULL, NULL);
}
