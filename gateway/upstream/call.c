#include "gateway/upstream/call.h"

#include <curl/curl.h>

#include "adapters/translate.h"
#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/store/budget.h"
#include "gateway/upstream/guard.h"
#include "gateway/upstream/scrub.h"
#include "gateway/upstream/transfer.h"
#include "gateway/upstream/verify.h"

enum { TRIES_MAX = 3, BACKOFF_MS = 40, STEPS_MAX = 8, MESSAGE_SCRUBBED_MAX = 16 << 10 };

struct call {
    struct order order;
    int64_t deadline;
    int tries;  /* of the present step */
    bool asked; /* the result is the vendor's doing */
    int64_t sent_at_us;
    struct vendor_request request;
    struct result result;
    result_fn *done;
    void *arg;
};

static const struct {
    const char *name;
    const char *lacking; /* completes "This provider cannot ..." */
} operations[OP_COUNT] = {
    [OP_READ] = {"read", "read a user by id"},
    [OP_READ_MANY] = {"read_many", "read several users at once"},
    [OP_READ_TOKEN] = {"read_token", "tell the user of a token"},
    [OP_LIST] = {"list", "list users"},
    [OP_CREATE] = {"create", "create users"},
    [OP_UPDATE] = {"update", "update users"},
    [OP_CREDENTIALS] = {"credentials", "change login credentials"},
    [OP_TOKEN_ISSUE] = {"token_issue", "issue tokens"},
    [OP_TOKEN_REVOKE] = {"token_revoke", "revoke tokens"},
    [OP_LOGIN] = {"login", "log users in from a code"},
    [OP_REFRESH] = {"refresh", "refresh tokens"},
    [OP_REVOKE] = {"revoke", "revoke grants"},
    [OP_APP_TOKEN] = {"app_token", "issue a token to the app"},
    [OP_DISCOVER] = {"discover", "describe its endpoints"},
    [OP_PROXY] = {"proxy", "be proxied to"},
    [OP_PROBE] = {"probe", "be probed"},
};

static const char *operation_name(enum operation_kind kind)
{
    return operations[kind].name;
}

static const struct translator *translator_of(const struct order *order)
{
    return &order->provider->adapter->translators[order->op.kind];
}

bool upstream_accepts(const struct order *order, struct fault *fault)
{
    struct operation op = order->op;

    if (!provider_can(order->provider, op.kind))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot %s.",
                         operations[op.kind].lacking);

    op.vendor = &order->provider->vendor;
    return translator_of(order)->check == NULL || translator_of(order)->check(&op, fault);
}

static void request_free(struct vendor_request *request)
{
    buf_free(&request->url);
    buf_free(&request->headers);
    buf_free(&request->body);
    *request = (struct vendor_request){0};
}

static void deliver(void *arg)
{
    struct call *call = arg;

    call->done(call->arg, &call->result);
    config_release(call->order.provider->config);
    json_decref(call->order.op.carry);
    request_free(&call->request);
    result_free(&call->result);
    mem_free(call);
}

static void finish(struct call *call)
{
    const struct fault *fault = &call->result.fault;

    if (call->asked && fault_is_outage(fault->code))
        log_event(call->result.token_rejected ? LOG_DEBUG : LOG_WARN, "provider %s: %s: %s: %s",
                  call->order.provider->name, operation_name(call->order.op.kind),
                  fault_name(fault->code), fault->detail);
    guard_leave(call->order.provider, call->asked ? fault : NULL, call->sent_at_us);
    loop_defer(deliver, call);
}

static void copy_relayed(const struct relay *relay, struct vendor_request *request)
{
    request->method = relay->method;
    buf_puts(&request->url, relay->target);
    buf_add(&request->body, buf_text(relay->body), relay->body->len);
    if (relay->content_type != NULL)
        request_add_header(request, "Content-Type", relay->content_type);
    if (relay->accept != NULL)
        request_add_header(request, "Accept", relay->accept);
}

/* Built anew for each try, since a signature may cover the time. */
static bool build(struct call *call)
{
    const struct provider *provider = call->order.provider;
    struct vendor_request *request = &call->request;
    struct fault *fault = &call->result.fault;

    request_free(request);
    request->method = "GET";
    buf_puts(&request->url, provider->vendor.base_url);
    if (call->order.relay != NULL)
        copy_relayed(call->order.relay, request);

    if (!translator_of(&call->order)->build(&call->order.op, request, fault))
        return false;

    /* An adapter may have taken the URL from a vendor's discovery document. */
    const char *after_base = request->url.data + strlen(provider->vendor.base_url);
    return (text_starts(request->url.data, provider->vendor.base_url) &&
            strchr("/?", *after_base) != NULL) ||
           url_is_safe(request->url.data, provider->allow_http) ||
           fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                     "The provider names an endpoint that is not https. See allow_http.");
}

/* Retry-After holds seconds or a date. 0 if there is none. */
static int retry_after(const struct vendor_reply *reply)
{
    const char *text = reply_header(reply, "Retry-After");
    int64_t seconds = 0;

    if (text != NULL && !text_to_int(text, &seconds))
        seconds = curl_getdate(text, NULL) - clock_wall() / 1000;
    return (int)MIN(MAX(seconds, 0), DAYS(1) / 1000);
}

static void keep_message(struct call *call)
{
    struct fault *fault = &call->result.fault;
    struct buf text = {0};

    /* Scrubbed before it is cut short, which could split a secret. */
    if (call->result.message != NULL) {
        buf_add(&text, call->result.message, strnlen(call->result.message, MESSAGE_SCRUBBED_MAX));
        scrub(&text, call->order.provider, &call->order.op);
        text_copy(fault->provider_message, sizeof(fault->provider_message), text.data);
        buf_truncate(&text, 0);
    }

    buf_puts(&text, fault->detail);
    scrub(&text, call->order.provider, &(struct operation){0});
    text_copy(fault->detail, sizeof(fault->detail), text.data);
    buf_free(&text);
}

static void keep_relayed(struct call *call, const struct vendor_reply *reply)
{
    struct relay *relay = call->order.relay;
    const char *type = reply_header(reply, "Content-Type");

    relay->status = reply->status;
    relay->retry_after = retry_after(reply);
    buf_puts(&relay->reply_type, type && !text_has_control(type) ? type : "");
    buf_add(&relay->reply_body, reply->body, reply->body_len);
    scrub(&relay->reply_type, call->order.provider, &call->order.op);
    scrub(&relay->reply_body, call->order.provider, &call->order.op);
}

static void read_reply(struct call *call, struct vendor_reply *reply)
{
    struct result *result = &call->result;

    reply->json = json_read(reply->body, reply->body_len, JSON_READ_LENIENT, NULL);
    translator_of(&call->order)->read(&call->order.op, reply, result);

    /* A proxied reply is passed on, but the vendor's wish for a pause holds for all callers. */
    if (result->fault.code == FAULT_NONE && call->order.relay != NULL && reply->status == 429)
        fault_set_code(&result->fault, FAULT_RATE_LIMITED);
    if (result->fault.code == FAULT_NONE)
        verify_result(&call->order.op, result);

    if (result->fault.code != FAULT_NONE) {
        keep_message(call);
        if (retry_after(reply) > 0 && fault_is_outage(result->fault.code))
            result->fault.retry_after = retry_after(reply);
    } else if (call->order.relay != NULL) {
        keep_relayed(call, reply);
    }
    result->message = NULL;
    json_decref(reply->json);
}

static void try_step(void *arg);

static bool next_step(struct call *call)
{
    struct operation *op = &call->order.op;

    if (call->result.fault.code != FAULT_NONE || !call->result.again)
        return false;
    if (++op->step == STEPS_MAX)
        return fault_set_code(&call->result.fault, FAULT_PROVIDER_ERROR);

    json_decref(op->carry);
    op->carry = json_incref(call->result.carry);
    call->tries = 0;
    loop_defer(try_step, call);
    return true;
}

/* Another call may have been told to pause meanwhile. */
static void try_again(void *arg)
{
    struct call *call = arg;

    if (guard_health(call->order.provider).throttled)
        finish(call);
    else
        try_step(call);
}

static bool retry(struct call *call)
{
    const struct fault *fault = &call->result.fault;

    if (fault->code != FAULT_PROVIDER_UNAVAILABLE || !call->request.repeatable ||
        call->tries == TRIES_MAX || fault->retry_after > 0)
        return false;

    int64_t ceiling = (int64_t)BACKOFF_MS << call->tries;
    int64_t pause = random_between(ceiling / 4, ceiling);

    if (clock_steady() + pause * 2 >= call->deadline)
        return false;
    loop_after(pause, try_again, call);
    return true;
}

static void on_transferred(void *arg, struct vendor_reply *reply, const struct fault *failure)
{
    struct call *call = arg;
    const char *provider = call->order.provider->name;
    struct fault *fault = &call->result.fault;

    call->asked = true;
    if (reply != NULL)
        read_reply(call, reply);
    else
        *fault = *failure;

    fault->outcome_unknown =
        !call->request.repeatable && (reply != NULL || fault->unanswered) &&
        (fault->code == FAULT_PROVIDER_ERROR || fault->code == FAULT_PROVIDER_UNAVAILABLE ||
         fault->code == FAULT_PROVIDER_TIMEOUT);

    metrics_count(METRIC_VENDOR_CALLS, provider, operation_name(call->order.op.kind),
                  fault_name(fault->code));
    metrics_observe(METRIC_VENDOR_DURATION, provider, NULL, NULL,
                    clock_steady_us() - call->sent_at_us);
    log_event(LOG_DEBUG, "provider %s: %s: status %d: %s", provider,
              operation_name(call->order.op.kind), reply ? reply->status : 0,
              fault_name(fault->code));

    if (!next_step(call) && !retry(call))
        finish(call);
}

static void on_budget(void *arg, int64_t wait)
{
    struct call *call = arg;
    struct fault *fault = &call->result.fault;

    /* A retry that the budget does not cover leaves the failure that led to it. */
    if (wait > 0 && call->tries > 0) {
        finish(call);
        return;
    }

    result_free(&call->result);
    call->asked = false;
    call->tries++;

    if (wait > 0) {
        fault_set(fault, FAULT_RATE_LIMITED,
                  "The provider's rate_limit is used up. Try again after Retry-After.");
        fault_retry_after(fault, wait);
    } else if (clock_steady() >= call->deadline) {
        fault_set_code(fault, FAULT_PROVIDER_TIMEOUT);
    } else if (build(call)) {
        call->sent_at_us = clock_steady_us();
        transfer_start(call->order.provider, &call->request, call->deadline, on_transferred, call);
        return;
    }
    finish(call);
}

static void try_step(void *arg)
{
    struct call *call = arg;
    const struct provider *provider = call->order.provider;

    if (provider->rate_limit.count > 0)
        budget_take(provider->name, provider->rate_limit, on_budget, call);
    else
        on_budget(call, 0);
}

/* After a wait in the queue. A call with no time left to be answered would only spend its code. */
static void on_admitted(void *arg)
{
    struct call *call = arg;
    const struct provider *provider = call->order.provider;

    if (guard_is_paused(provider, &call->result.fault)) {
        finish(call);
    } else if (call->deadline - clock_steady() < provider->timeout / 4) {
        fault_set(&call->result.fault, FAULT_PROVIDER_TIMEOUT,
                  "The call waited so long behind others to this provider that it was not sent. "
                  "Try again; if this lasts, raise max_in_flight.");
        finish(call);
    } else {
        try_step(call);
    }
}

void upstream_call(const struct order *order, result_fn *done, void *arg)
{
    struct call *call = NEW(struct call);
    struct fault *fault = &call->result.fault;

    call->order = *order;
    call->order.op.vendor = &order->provider->vendor;
    call->deadline = clock_steady() + order->provider->timeout;
    call->done = done;
    call->arg = arg;
    config_hold(order->provider->config);

    enum admission admission = upstream_accepts(order, fault)
                                   ? guard_enter(order->provider, on_admitted, call, fault)
                                   : GUARD_REFUSED;
    if (admission == GUARD_ADMITTED)
        try_step(call);
    else if (admission == GUARD_REFUSED)
        loop_defer(deliver, call);
}
