/* The transport for adapters that speak HTTP: one request built, sent, and its reply read. */
#include "gateway/upstream/http/transport.h"

#include "adapters/common/http.h"
#include "gateway/base/loop.h"
#include "gateway/base/text.h"
#include "gateway/upstream/http/proxy.h"
#include "gateway/upstream/http/refusal.h"
#include "gateway/upstream/http/transfer.h"

struct http_attempt {
    struct attempt *attempt;
    struct vendor_request request;
    attempt_fn *done;
    void *arg;
};

static http_observer *observer;

void http_transport_observe(http_observer *function)
{
    observer = function;
}

static const struct http_translator *translator_of(const struct adapter *adapter,
                                                   enum operation_kind kind)
{
    return (const struct http_translator *)adapter->translators + kind;
}

static bitset operations(const struct adapter *adapter)
{
    bitset found = 0;

    for (enum operation_kind kind = 0; kind < OP_COUNT; kind++)
        found |= translator_of(adapter, kind)->build != NULL ? BIT(kind) : 0;
    return found;
}

static bool accepts(const struct adapter *adapter, const struct operation *op, struct fault *fault)
{
    const struct http_translator *translator = translator_of(adapter, op->kind);

    return translator->check == NULL || translator->check(op, fault);
}

static bool check_url(const struct provider *provider, const struct buf *url, struct fault *fault)
{
    const char *base_url = provider->vendor.base_url;
    size_t url_max = provider->vendor.capabilities.url_max;

    if (url_max != 0 && url->len > url_max)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "This request needs a URL of %zu bytes, and the provider takes %zu at "
                         "most. Shorten the query or the token.",
                         url->len, url_max);

    /* base_url was checked at load, but an adapter may take a URL from a discovery document. */
    return (text_starts(url->data, base_url) && strchr("/?", url->data[strlen(base_url)])) ||
           url_is_safe(url->data, provider->allow_http) ||
           fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                     "The provider names an endpoint that is not https. See allow_http.");
}

static bool build(const struct attempt *attempt, struct vendor_request *request)
{
    const struct provider *provider = attempt->provider;
    const struct operation *op = attempt->op;
    struct fault *fault = &attempt->result->fault;

    request->method = "GET";
    buf_puts(&request->url, provider->vendor.base_url);
    if (op->proxied != NULL)
        proxy_fill_request(op->proxied, request);

    return translator_of(provider->adapter, op->kind)->build(op, request, fault) &&
           check_url(provider, &request->url, fault);
}

static void finish(void *arg)
{
    struct http_attempt *http = arg;

    http->done(http->arg);
    buf_free(&http->request.url);
    buf_free(&http->request.headers);
    buf_free(&http->request.body);
    mem_free(http);
}

static void read_reply(struct attempt *attempt, const struct vendor_reply *reply)
{
    const struct operation *op = attempt->op;
    struct fault *fault = &attempt->result->fault;

    attempt->status = reply->status;
    translator_of(attempt->provider->adapter, op->kind)->read(op, reply, attempt->result);
    refusal_classify(op, reply, attempt->result);
    if (fault->code == FAULT_NONE && op->proxied != NULL)
        proxy_take_reply(attempt->provider, op, reply, fault);
    if (fault_is_outage(fault->code) && reply_retry_after(reply) > 0)
        fault->retry_after = reply_retry_after(reply);
}

static void on_transferred(void *arg, struct vendor_reply *reply, const struct fault *failure)
{
    struct http_attempt *http = arg;
    struct attempt *attempt = http->attempt;

    if (reply == NULL) {
        attempt->delivery = failure->unanswered ? DELIVERY_POSSIBLE : DELIVERY_FAILED;
        attempt->result->fault = *failure;
        if (observer != NULL)
            observer(attempt, &http->request, NULL);
        finish(http);
        return;
    }

    attempt->delivery = DELIVERY_POSSIBLE;
    reply->json = json_read(reply->body, reply->body_len, JSON_READ_LENIENT, NULL);
    if (observer != NULL)
        observer(attempt, &http->request, reply);
    read_reply(attempt, reply);
    finish(http);
    json_decref(reply->json);
}

/* The request is built anew for each attempt, since a signature may cover the time. */
static void send_attempt(struct attempt *attempt, attempt_fn *done, void *arg)
{
    struct http_attempt *http = NEW(struct http_attempt);

    *http = (struct http_attempt){.attempt = attempt, .done = done, .arg = arg};
    attempt->status = 0;
    if (!build(attempt, &http->request)) {
        loop_defer(finish, http);
        return;
    }

    attempt->repeatable = http->request.repeatable;
    transfer_start(
        attempt->provider, &http->request,
        (struct transfer_limits){attempt->deadline, attempt->repeatable ? 0 : attempt->reply_wait},
        on_transferred, http);
}

const struct transport http_transport = {operations, accepts, send_attempt};
