/* The engine runs an adapter whose protocol is not HTTP, with no special case for it. */
#include "adapters/transport.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/call.h"
#include "tests/unit/unit.h"

/* The translators of this made-up protocol: what each attempt at the vendor comes to, in turn. */
struct script {
    struct {
        enum delivery delivery;
        enum fault_code code;
        const char *subject;
    } attempts[4];
    bool repeatable;
    size_t made;
};

static struct script script;

static bitset operations(const struct adapter *adapter)
{
    return BIT(OP_READ) | BIT(OP_UPDATE);
}

static bool accepts(const struct adapter *adapter, const struct operation *op, struct fault *fault)
{
    return true;
}

static void send_attempt(struct attempt *attempt, attempt_fn *done, void *arg)
{
    size_t turn = MIN(script.made, COUNT_OF(script.attempts) - 1);

    script.made++;
    attempt->delivery = script.attempts[turn].delivery;
    attempt->repeatable = script.repeatable;
    attempt->result->message = "the password is hunter22";
    if (script.attempts[turn].code != FAULT_NONE)
        fault_set_code(&attempt->result->fault, script.attempts[turn].code);
    else
        attempt->result->user = json_pack("{s:s}", "subject", script.attempts[turn].subject);
    loop_defer(done, arg);
}

static const struct transport scripted = {operations, accepts, send_attempt};
static const struct adapter adapter = {.type = "scripted", .transport = &scripted};

static void keep_fault(void *fault, struct result *result)
{
    *(struct fault *)fault = result->fault;
}

/* Each name has a breaker of its own. */
static struct fault call(const char *name, enum operation_kind kind)
{
    struct config config = {.refs = 1};
    struct provider provider = {
        .config = &config,
        .name = metrics_label(name),
        .adapter = &adapter,
        .vendor.capabilities.operations = scripted.operations(&adapter),
        .timeout = 600000,
        .max_in_flight = 1,
        .secrets = (const char *[]){"hunter22", NULL},
    };
    struct loop *loop = loop_new();
    struct fault fault;

    script.made = 0;
    loop_enter(loop);
    upstream_call(&(struct vendor_call){&provider, {kind, .subject = "ann"}}, keep_fault, &fault);
    loop_finish();
    loop_run();
    loop_free(loop);
    return fault;
}

static void a_read_is_retried_and_checked(void **state)
{
    script = (struct script){
        {{DELIVERY_POSSIBLE, FAULT_PROVIDER_UNAVAILABLE}, {DELIVERY_POSSIBLE, FAULT_NONE, "ann"}},
        .repeatable = true};
    assert_int_equal(call("retried", OP_READ).code, FAULT_NONE);
    assert_int_equal(script.made, 2);

    script.attempts[1].subject = "bob";
    assert_int_equal(call("retried", OP_READ).code, FAULT_PROVIDER_ERROR);
    assert_int_equal(call("retried", OP_LIST).code, FAULT_UNSUPPORTED);
}

static void a_write_is_sent_again_only_if_it_was_not_delivered(void **state)
{
    script = (struct script){{{DELIVERY_FAILED, FAULT_PROVIDER_UNAVAILABLE},
                              {DELIVERY_POSSIBLE, FAULT_PROVIDER_UNAVAILABLE}}};

    struct fault fault = call("written", OP_UPDATE);
    assert_int_equal(script.made, 2);
    assert_true(fault.outcome_unknown);
    assert_string_equal(fault.provider_message, "the password is [redacted]");
}

static void the_breaker_opens(void **state)
{
    script = (struct script){{{DELIVERY_FAILED, FAULT_PROVIDER_TIMEOUT}}};
    for (int i = 0; i < 5; i++)
        assert_int_equal(call("down", OP_READ).code, FAULT_PROVIDER_TIMEOUT);
    assert_true(breaker_health(&(struct provider){.name = metrics_label("down")}).breaker_open);
}

RUN_TESTS(TEST(a_read_is_retried_and_checked),
          TEST(a_write_is_sent_again_only_if_it_was_not_delivered), TEST(the_breaker_opens))
