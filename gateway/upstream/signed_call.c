#include "gateway/upstream/signed_call.h"

#include "gateway/upstream/key_cache.h"

struct call_with_keys {
    struct vendor_call call;
    struct jwk_set *keys; /* may be NULL */
    json_t *carry;        /* from the adapter, while the keys are fetched */
    bool confirmed;       /* see keys_fn */
    result_fn *done;
    void *arg;
};

static void finish(struct call_with_keys *keyed, struct result *result)
{
    keyed->done(keyed->arg, result);
    jwk_set_release(keyed->keys);
    config_release(keyed->call.provider->config);
    mem_free(keyed);
}

/* The sender of a token may be anyone, so the reason for the failure is left to the log. */
static void on_last_result(void *arg, struct result *result)
{
    struct call_with_keys *keyed = arg;

    if (result->needs_keys && !keyed->confirmed)
        fault_set(&result->fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider's signing keys could not be fetched. Try again shortly.");
    finish(keyed, result);
}

static void on_keys(void *arg, struct jwk_set *keys, bool confirmed)
{
    struct call_with_keys *keyed = arg;
    struct operation *op = &keyed->call.op;

    jwk_set_release(keyed->keys);
    keyed->keys = keys ? jwk_set_hold(keys) : NULL;
    keyed->confirmed = confirmed;

    op->keys = keyed->keys;
    op->keys_are_latest = true;
    op->carry = keyed->carry;
    upstream_call(&keyed->call, on_last_result, keyed);
}

static void on_first_result(void *arg, struct result *result)
{
    struct call_with_keys *keyed = arg;

    if (!result->needs_keys) {
        finish(keyed, result);
        return;
    }
    keyed->carry = json_incref(result->carry);
    key_cache_refresh(keyed->call.provider, on_keys, keyed);
}

void signed_call(const struct vendor_call *call, result_fn *done, void *arg)
{
    if (!provider_can(call->provider, OP_KEYS)) {
        upstream_call(call, done, arg);
        return;
    }

    struct call_with_keys *keyed = NEW(struct call_with_keys);
    *keyed = (struct call_with_keys){.call = *call, .done = done, .arg = arg};
    keyed->call.op.keys = keyed->keys = key_cache_get(call->provider);
    config_hold(call->provider->config);
    upstream_call(&keyed->call, on_first_result, keyed);
}
