#include "gateway/upstream/call.h"

#include <curl/curl.h>

#include "adapters/translate.h"
#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/store/rate_limit.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/http/transfer.h"
#include "gateway/upstream/limiter.h"
#include "gateway/upstream/scrub.h"
#include "gateway/upstream/verify.h"

enum { TRIES_MAX = 3, BACKOFF_MS = 40, STEPS_MAX = 8, MESSAGE_SCRUBBED_MAX = 16 << 10 };

struct call {
    struct vendor_call order;
    uint64_t topic; /* for the breaker */
    int64_t deadline;
    bool shortened; /* the queue has taken much of its time, so a timeout says little */
    int tries;      /* of the present step */
    bool asked;     /* the result is the vendor's doing, or the network's */
    bool reached;   /* the last request may have got to the vendor */
    bool applied;   /* an earlier step has changed something at the vendor */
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

static const struct translator *translator_of(const struct vendor_call *order)
{
    return &order->provider->adapter->translators[order->op.kind];
}

bool upstream_accepts(const struct vendor_call *order, struct fault *fault)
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

static uint64_t hash_text(const char *text, uint64_t seed)
{
    return text ? quick_hash(text, strlen(text), seed) : seed;
}

/* Calls have the same topic if they ask the same thing about the same user, token or code. */
static uint64_t topic_of(const struct vendor_call *order)
{
    const struct operation *op = &order->op;
    const struct proxied *relay = order->proxied;

    if (relay != NULL)
        return quick_hash(buf_text(relay->body), relay->body->len, hash_text(relay->target, 0));
    if (op->subject != NULL || op->subjects != NULL)
        return hash_text(op->subject ? op->subject : op->subjects[0], op->kind);
    return hash_text(op->kind == OP_LOGIN ? json_get_text(op->body, "code") : op->user_token,
                     op->kind);
}

/* Whether the gateway makes the call on its own behalf, with nothing in it that a caller chose. */
static bool is_own_call(const struct vendor_call *order)
{
    enum operation_kind kind = order->op.kind;

    return order->purpose == CALL_HEALTH_CHECK || kind == OP_APP_TOKEN || kind == OP_DISCOVER ||
           (kind == OP_REFRESH && order->op.subject == NULL);
}

static enum priority priority_of(const struct vendor_call *order)
{
    return order->purpose == CALL_PLAIN   ? PRIORITY_NORMAL
           : order->purpose == CALL_BATCH ? PRIORITY_BULK
                                          : PRIORITY_URGENT;
}

static void report_to_breaker(const struct call *call)
{
    const struct operation *op = &call->order.op;
    const struct fault *fault = &call->result.fault;
    bool own = is_own_call(&call->order);

    if (fault->code == FAULT_PROVIDER_TIMEOUT && call->shortened)
        return;

    /* Vendors limit tokens, listings, writes and other endpoints apart from the app's reads. */
    breaker_record(call->order.provider,
                   &(struct call_report){
                       .fault = fault,
                       .topic = call->topic,
                       .sent_at_us = call->sent_at_us,
                       .conclusive = own || !call->reached,
                       .spends_app_quota = own || op->kind == OP_READ || op->kind == OP_READ_MANY,
                       .subject_read = op->kind == OP_READ ? op->subject : NULL,
                   });
}

/* Only a refusal shows that a request which has reached the vendor was not carried out. */
static bool may_have_changed_something(const struct call *call)
{
    enum fault_code code = call->result.fault.code;

    return call->applied || (call->asked && call->reached && !call->request.repeatable &&
                             (code == FAULT_PROVIDER_ERROR || code == FAULT_PROVIDER_UNAVAILABLE ||
                              code == FAULT_PROVIDER_TIMEOUT));
}

/* Ends a call that holds a slot of the limiter's. */
static void finish(struct call *call)
{
    struct fault *fault = &call->result.fault;

    if (fault->code != FAULT_NONE && !call->result.unchanged)
        fault->outcome_unknown |= may_have_changed_something(call);

    if (call->asked && fault_is_outage(fault->code))
        log_event(call->result.token_rejected ? LOG_DEBUG : LOG_WARN, "provider %s: %s: %s: %s",
                  call->order.provider->name, operation_name(call->order.op.kind),
                  fault_name(fault->code), fault->detail);
    if (call->asked)
        report_to_breaker(call);
    limiter_leave(call->order.provider, priority_of(&call->order));
    loop_defer(deliver, call);
}

static void copy_relayed(const struct proxied *relay, struct vendor_request *request)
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
    if (call->order.proxied != NULL)
        copy_relayed(call->order.proxied, request);

    if (!translator_of(&call->order)->build(&call->order.op, request, fault))
        return false;

    size_t url_max = provider->vendor.capabilities.url_max;
    if (url_max != 0 && request->url.len > url_max)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "This request needs a URL of %zu bytes, and the provider takes %zu at "
                         "most. Shorten the query or the token.",
                         request->url.len, url_max);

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
    struct proxied *relay = call->order.proxied;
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
    if (result->fault.code == FAULT_NONE && call->order.proxied != NULL && reply->status == 429)
        fault_set_code(&result->fault, FAULT_RATE_LIMITED);
    if (result->fault.code == FAULT_NONE)
        verify_result(&call->order.op, result);

    if (result->fault.code != FAULT_NONE) {
        keep_message(call);
        if (retry_after(reply) > 0 && fault_is_outage(result->fault.code))
            result->fault.retry_after = retry_after(reply);
    } else if (call->order.proxied != NULL) {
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

    /* What follows a change, such as reading it back, is not left to the time that remains. */
    if (!call->request.repeatable) {
        call->applied = true;
        call->deadline = clock_steady() + call->order.provider->timeout;
    }
    loop_defer(try_step, call);
    return true;
}

/* Another call may have been told to pause meanwhile. */
static void try_again(void *arg)
{
    struct call *call = arg;
    struct fault pause;

    if (breaker_is_paused(call->order.provider, call->topic, &pause))
        finish(call);
    else
        try_step(call);
}

static bool retry(struct call *call)
{
    const struct fault *fault = &call->result.fault;

    if (fault->code != FAULT_PROVIDER_UNAVAILABLE || (call->reached && !call->request.repeatable) ||
        call->tries == TRIES_MAX || fault->retry_after > 0 ||
        call->order.purpose == CALL_HEALTH_CHECK)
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
    call->reached = reply != NULL || failure->unanswered;
    if (reply != NULL)
        read_reply(call, reply);
    else
        *fault = *failure;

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

/*
 * A request that is not repeatable gets a whole timeout for its reply, however long it took to get
 * it on its way. Cutting it short would lose a code or a refresh token, or a write's outcome.
 */
static void send_request(struct call *call)
{
    const struct vendor_call *order = &call->order;
    struct transfer_limits limits = {call->deadline};

    if (!call->request.repeatable) {
        limits.reply_wait = MAX(order->reply_wait, order->provider->timeout);
        call->shortened = false;
    }
    call->sent_at_us = clock_steady_us();
    transfer_start(order->provider, &call->request, limits, on_transferred, call);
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
        send_request(call);
        return;
    }
    finish(call);
}

/* How many calls the next request counts for in the provider's rate limit. */
static int64_t cost_of_step(const struct call *call)
{
    const struct vendor_call *order = &call->order;

    if (order->op.step > 0 || call->tries > 0)
        return 1;
    if (order->purpose == CALL_AFTER_LOGIN)
        return 0;
    return order->op.kind == OP_LOGIN && provider_can(order->provider, OP_READ_TOKEN) ? 2 : 1;
}

static void try_step(void *arg)
{
    struct call *call = arg;
    const struct provider *provider = call->order.provider;

    if (provider->rate_limit.count > 0 && cost_of_step(call) > 0)
        shared_rate_take(provider->name, provider->rate_limit, cost_of_step(call), on_budget, call);
    else
        on_budget(call, 0);
}

static void on_dequeued(void *arg, bool granted)
{
    struct call *call = arg;
    const struct provider *provider = call->order.provider;
    struct fault *fault = &call->result.fault;

    if (!granted) {
        fault_set(fault, FAULT_PROVIDER_TIMEOUT,
                  "The call waited so long behind others to this provider that it was not sent. "
                  "Try again; if this lasts, raise max_in_flight.");
        deliver(call);
    } else if (priority_of(&call->order) == PRIORITY_URGENT) {
        call->deadline = clock_steady() + provider->timeout;
        try_step(call);
    } else if (breaker_is_paused(provider, call->topic, fault)) {
        finish(call);
    } else {
        call->shortened = call->deadline - clock_steady() < provider->timeout * 3 / 4;
        try_step(call);
    }
}

static enum admission admit(struct call *call)
{
    const struct provider *provider = call->order.provider;
    enum priority priority = priority_of(&call->order);
    struct fault *fault = &call->result.fault;

    if (!upstream_accepts(&call->order, fault) ||
        (priority != PRIORITY_URGENT && !breaker_allows(provider, call->topic, fault)))
        return ADMISSION_REFUSED;

    enum admission admission =
        limiter_enter(provider, priority, provider->timeout * 3 / 4, on_dequeued, call);
    if (admission == ADMISSION_REFUSED) {
        fault_set(fault, FAULT_OVERLOADED,
                  "Too many calls are waiting for this provider. Try again shortly.");
        fault->retry_after = 1;
    }
    return admission;
}

void upstream_call(const struct vendor_call *order, result_fn *done, void *arg)
{
    struct call *call = NEW(struct call);

    call->order = *order;
    call->order.op.vendor = &order->provider->vendor;
    call->topic = topic_of(order);
    call->deadline = clock_steady() + order->provider->timeout;
    call->done = done;
    call->arg = arg;
    config_hold(order->provider->config);

    enum admission admission = admit(call);
    if (admission == ADMISSION_GRANTED)
        try_step(call);
    else if (admission == ADMISSION_REFUSED)
        loop_defer(deliver, call);
}
