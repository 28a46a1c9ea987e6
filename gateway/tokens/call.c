#include "gateway/tokens/call.h"

#include "gateway/tokens/app_token.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/discovery.h"

/* The token may have been replaced by another replica, and that one be no good either. */
enum { RETRIES_MAX = 2 };

struct authorized_call {
    struct vendor_call call;
    struct grant_ref grant;
    bool as_user;
    struct access_token *token; /* NULL until there is one, or if the provider needs none */
    json_t *login_claims;
    int retries;
    result_fn *done;
    void *arg;
};

/* Every vendor could have this id, and a reply that it has no such user is an answer too. */
#define UNLIKELY_SUBJECT "2147483647"

struct health_check {
    const struct provider *provider;
    struct served_users served;
};

static void on_health_checked(void *arg, struct result *result)
{
    struct health_check *check = arg;

    breaker_end_check(check->provider);
    mem_free(check);
}

static void make_last_check(struct health_check *check)
{
    static const struct query everyone;
    const struct provider *provider = check->provider;
    struct operation op = {OP_LIST, .query = &everyone, .limit = 1};

    if (check->served.subjects[0][0] != '\0' && provider_can(provider, OP_READ))
        op = (struct operation){OP_READ, .subject = check->served.subjects[0]};
    else if (provider_can(provider, OP_PROBE))
        op.kind = OP_PROBE;
    call_as_app(&(struct vendor_call){provider, op, CALL_HEALTH_CHECK}, on_health_checked, check);
}

static void on_first_checked(void *check, struct result *result)
{
    enum fault_code code = result->fault.code;

    if (code == FAULT_PROVIDER_UNAVAILABLE || code == FAULT_PROVIDER_TIMEOUT)
        make_last_check(check);
    else
        on_health_checked(check, result);
}

/*
 * The breaker cannot make its own health check, which may need the app's token. It learns the
 * outcome as it learns that of any other call. Any one call may meet a broken record, so the check
 * has two, which share no user.
 */
static void check_health_if_due(const struct provider *provider)
{
    struct health_check *check = NEW(struct health_check);
    const char *other = check->served.subjects[1];

    check->provider = provider;
    if (!breaker_begin_check(provider, &check->served)) {
        mem_free(check);
    } else if (provider_can(provider, OP_READ)) {
        bool knows_two = check->served.subjects[0][0] != '\0' && other[0] != '\0';
        struct operation op = {OP_READ, .subject = knows_two ? other : UNLIKELY_SUBJECT};

        call_as_app(&(struct vendor_call){provider, op, CALL_FIRST_HEALTH_CHECK}, on_first_checked,
                    check);
    } else {
        make_last_check(check);
    }
}

static void finish(struct authorized_call *authorized, struct result *result)
{
    const struct provider *provider = authorized->call.provider;

    /* Anyone can send a logout notice, so it must not lead to a call of the gateway's own. */
    if (fault_is_outage(result->fault.code) && authorized->call.op.kind != OP_LOGOUT_NOTICE)
        check_health_if_due(provider);

    authorized->done(authorized->arg, result);
    config_release(provider->config);
    item_release(authorized->token);
    json_decref(authorized->login_claims);
    mem_free(authorized);
}

static void on_token(void *arg, const struct outcome *outcome);

/*
 * A request that was refused for its token was not carried out, so even a write can go again,
 * unless an earlier step of it has been.
 */
static void on_result(void *arg, struct result *result)
{
    struct authorized_call *authorized = arg;
    const struct access_token *token = authorized->token;
    struct fault *fault = &result->fault;
    bool rejected = authorized->as_user ? fault->code == FAULT_INVALID_USER_TOKEN
                                        : fault->code != FAULT_NONE && result->token_rejected;

    /* Renewing a grant that has no refresh token ends it, which takes a clear refusal. */
    if (rejected && token != NULL && !fault->outcome_unknown &&
        (token->has_refresh_token || !fault->unclear) && authorized->retries++ < RETRIES_MAX) {
        renewal_get_token(&authorized->grant, token->text, on_token, authorized);
        return;
    }

    if (authorized->as_user && token != NULL) {
        if (rejected)
            fault_set_code(fault, FAULT_CONSENT_REQUIRED);
        /* Only a renewal ends a grant, so after any refusal here it still stands. */
        fault->unclear |= fault->code == FAULT_CONSENT_REQUIRED;
        result->tokens.expires_at = token->item.expires_at;
        result->tokens.refresh_expires_at = token->grant_ends_at;
    }
    finish(authorized, result);
}

static void on_token(void *arg, const struct outcome *outcome)
{
    struct authorized_call *authorized = arg;
    struct operation *op = &authorized->call.op;

    if (outcome->item == NULL) {
        finish(authorized, &(struct result){.fault = outcome->fault});
        return;
    }

    /* If a token that was renewed for this very call is refused too, another will not help. */
    if (authorized->retries > 0 && outcome->source == FROM_VENDOR)
        authorized->retries = RETRIES_MAX;

    item_release(authorized->token);
    authorized->token = item_hold(outcome->item);
    if (authorized->as_user) {
        json_decref(authorized->login_claims);
        authorized->login_claims = grant_parse_claims(authorized->token->login_claims);
        op->login_claims = authorized->login_claims;
        op->user_token = authorized->token->text;
    } else {
        op->app_token = authorized->token->text;
    }
    discovery_call(&authorized->call, on_result, authorized);
}

static struct authorized_call *authorized_call_new(const struct vendor_call *call, result_fn *done,
                                                   void *arg)
{
    struct authorized_call *authorized = NEW(struct authorized_call);

    authorized->call = *call;
    authorized->done = done;
    authorized->arg = arg;
    config_hold(call->provider->config);
    return authorized;
}

void call_as_app(const struct vendor_call *call, result_fn *done, void *arg)
{
    struct authorized_call *authorized = authorized_call_new(call, done, arg);

    if (!provider_can(call->provider, OP_APP_TOKEN)) {
        discovery_call(call, on_result, authorized);
        return;
    }

    app_token_ref(call->provider, &authorized->grant);

    struct access_token *token = app_token_get_cached(&authorized->grant);
    if (token != NULL)
        on_token(authorized, &(struct outcome){.item = token});
    else
        renewal_get_token(&authorized->grant, NULL, on_token, authorized);
    item_release(token);
}

void call_as_user(const struct vendor_call *call, const struct grant_ref *grant, result_fn *done,
                  void *arg)
{
    struct authorized_call *authorized = authorized_call_new(call, done, arg);

    authorized->grant = *grant;
    authorized->call.op.subject = authorized->grant.subject;
    authorized->as_user = true;
    renewal_get_token(grant, NULL, on_token, authorized);
}
