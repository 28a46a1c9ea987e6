#include "gateway/tokens/call.h"

#include "gateway/tokens/renewal.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/discovery.h"

/* The token may have been replaced by another replica, and that one be no good either. */
enum { REJECTIONS_MAX = 2 };

struct errand {
    struct vendor_call call;
    const char *owner; /* of the token: a subject, or NULL for the app */
    struct token *token;
    int rejections;
    result_fn *done;
    void *arg;
};

struct health_check {
    const struct provider *provider;
    char subject[SUBJECT_MAX + 1];
};

bool users_can_read(const struct provider *provider)
{
    return provider_can(provider, OP_READ) ||
           (provider_can(provider, OP_LOGIN) && provider_can(provider, OP_READ_TOKEN));
}

bool users_may_exist(const struct provider *provider, const char *subject, struct fault *fault)
{
    if (!users_can_read(provider))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot read a user by id.");
    return provider->adapter->could_exist == NULL || provider->adapter->could_exist(subject) ||
           fault_set_code(fault, FAULT_USER_NOT_FOUND);
}

static void on_checked(void *arg, struct result *result)
{
    struct health_check *check = arg;

    breaker_end_check(check->provider);
    mem_free(check);
}

/* The breaker learns the outcome from the call itself, like any other's. */
static void check_health_if_due(const struct provider *provider)
{
    static const struct query everyone;
    struct health_check *check = NEW(struct health_check);
    struct operation op = {.kind = OP_LIST, .query = &everyone, .limit = 1};

    if (!breaker_begin_check(provider, check->subject)) {
        mem_free(check);
        return;
    }

    check->provider = provider;
    if (check->subject[0] != '\0' && provider_can(provider, OP_READ))
        op = (struct operation){.kind = OP_READ, .subject = check->subject};
    else if (provider_can(provider, OP_PROBE))
        op.kind = OP_PROBE;
    call_as_app(&(struct vendor_call){provider, op, .purpose = CALL_HEALTH_CHECK}, on_checked,
                check);
}

static void finish(struct errand *errand, struct result *result)
{
    if (fault_is_outage(result->fault.code))
        check_health_if_due(errand->call.provider);

    errand->done(errand->arg, result);
    config_release(errand->call.provider->config);
    item_release(errand->token);
    mem_free(errand);
}

static void on_token(void *arg, const struct outcome *outcome);

/*
 * A request that was refused for its token was not carried out, so even a write can go again,
 * unless an earlier step of it has been.
 */
static void on_result(void *arg, struct result *result)
{
    struct errand *errand = arg;
    bool rejected = errand->owner ? result->fault.code == FAULT_INVALID_USER_TOKEN
                                  : result->fault.code != FAULT_NONE && result->token_rejected;

    if (rejected && errand->token != NULL && !result->fault.outcome_unknown &&
        errand->rejections++ < REJECTIONS_MAX) {
        token_get(errand->call.provider, errand->owner, errand->token->text, on_token, errand);
        return;
    }

    if (errand->owner != NULL) {
        if (rejected)
            fault_set_code(&result->fault, FAULT_CONSENT_REQUIRED);
        result->tokens.expires_at = errand->token->item.expires_at;
        result->tokens.refresh_expires_at = errand->token->grant_ends_at;
    }
    finish(errand, result);
}

static void on_token(void *arg, const struct outcome *outcome)
{
    struct errand *errand = arg;
    struct operation *op = &errand->call.op;

    if (outcome->item == NULL) {
        finish(errand, &(struct result){.fault = outcome->fault});
        return;
    }

    /* If a token that was renewed for this very call is refused too, another will not help. */
    if (errand->rejections > 0 && outcome->source == FROM_VENDOR)
        errand->rejections = REJECTIONS_MAX;

    item_release(errand->token);
    errand->token = item_hold(outcome->item);
    *(errand->owner ? &op->user_token : &op->app_token) = errand->token->text;
    discovery_call(&errand->call, on_result, errand);
}

void call_as_app(const struct vendor_call *call, result_fn *done, void *arg)
{
    const struct provider *provider = call->provider;
    bool by_grant = call->op.kind == OP_READ && !provider_can(provider, OP_READ);

    struct errand *errand = NEW(struct errand);
    *errand = (struct errand){.call = *call, .done = done, .arg = arg};
    config_hold(provider->config);
    if (by_grant) {
        errand->owner = call->op.subject;
        errand->call.op.kind = OP_READ_TOKEN;
    } else if (!provider_can(provider, OP_APP_TOKEN)) {
        discovery_call(call, on_result, errand);
        return;
    }

    struct token *token = by_grant ? NULL : app_token_get_cached(provider);
    if (token != NULL)
        on_token(errand, &(struct outcome){.item = token});
    else
        token_get(provider, errand->owner, NULL, on_token, errand);
    item_release(token);
}
