/*
 * How an operation reaches a vendor. The engine does everything that is the same for every
 * protocol: the queue, the rate limit, the breaker, retries, metrics, and checking the result. A
 * transport makes one attempt at one step of an operation. Each adapter names its transport, and
 * gives it translators in that transport's own terms; see common/http.h for HTTP's.
 */
#ifndef IDMUX_ADAPTERS_TRANSPORT_H
#define IDMUX_ADAPTERS_TRANSPORT_H

#include "adapters/adapter.h"

struct provider;

enum delivery {
    DELIVERY_NOT_TRIED, /* no request could be made of the operation */
    DELIVERY_FAILED,    /* the vendor could not be reached, so it has seen nothing */
    DELIVERY_POSSIBLE,  /* the request was sent, whether or not an answer came */
};

struct attempt {
    const struct provider *provider;
    const struct operation *op;
    struct result *result; /* for the transport and the adapter to fill */
    int64_t deadline;      /* on the steady clock */
    /* A request that is not repeatable waits this long for its answer, past the deadline or not. */
    int64_t reply_wait;

    /* Set by the transport. */
    enum delivery delivery;
    bool repeatable; /* sending the request twice does no harm */
    int status;      /* the protocol's own code, for the debug log; 0 if there is none */
};

/* The result's `message` has to stay valid until this returns. */
typedef void attempt_fn(void *arg);

struct transport {
    /* The operations that the adapter has translators for. */
    bitset (*operations)(const struct adapter *adapter);
    /* False, with `fault` set, if the adapter refuses the operation. Sends nothing. */
    bool (*accepts)(const struct adapter *adapter, const struct operation *op, struct fault *fault);
    /* `attempt` must live until `done`, which is called on this thread, after this has returned. */
    void (*send)(struct attempt *attempt, attempt_fn *done, void *arg);
};

#endif
