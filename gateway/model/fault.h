/* Everything that can go wrong, in the words that callers get. */
#ifndef IDMUX_MODEL_FAULT_H
#define IDMUX_MODEL_FAULT_H

#include <stdbool.h>
#include <stdint.h>

enum fault_code {
    FAULT_NONE,
    FAULT_INVALID_REQUEST,
    FAULT_INVALID_GRANT,
    FAULT_UNAUTHENTICATED,
    FAULT_INVALID_USER_TOKEN,
    FAULT_FORBIDDEN,
    FAULT_CONSENT_REQUIRED,
    FAULT_USER_INACTIVE,
    FAULT_USER_NOT_FOUND,
    FAULT_UNKNOWN_PROVIDER,
    FAULT_NOT_FOUND,
    FAULT_METHOD_NOT_ALLOWED,
    FAULT_REQUEST_TIMEOUT,
    FAULT_CONFLICT,
    FAULT_TOO_LARGE,
    FAULT_URI_TOO_LONG,
    FAULT_UNSUPPORTED_MEDIA_TYPE,
    FAULT_UNSUPPORTED,
    FAULT_RATE_LIMITED,
    FAULT_HEADERS_TOO_LARGE,
    FAULT_PROVIDER_ERROR,
    FAULT_PROVIDER_MISCONFIGURED,
    FAULT_PROVIDER_UNAVAILABLE,
    FAULT_STORE_UNAVAILABLE,
    FAULT_OVERLOADED,
    FAULT_PROVIDER_TIMEOUT,
    FAULT_COUNT
};

/* A plain value: copy it to keep it. Zeroed, it is no fault. */
struct fault {
    enum fault_code code;
    int retry_after;      /* seconds; 0 when there is no advice */
    bool outcome_unknown; /* a request that changes something may have been carried out */
    bool unanswered;      /* a request was sent, and no whole reply came */
    /* The vendor has refused a user, but perhaps not for good. Nothing stale is served, and nothing
     * is ended. */
    bool unclear;
    char detail[320];           /* English; names the cause and the fix; holds no secret */
    char provider_message[256]; /* the vendor's own words, scrubbed */
};

/* Starts `fault` afresh. Returns false, so that a failing check can end with it. */
bool fault_set(struct fault *fault, enum fault_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The same with the code's stock detail. */
bool fault_set_code(struct fault *fault, enum fault_code code);

void fault_retry_after(struct fault *fault, int64_t milliseconds);

const char *fault_name(enum fault_code code);
int fault_status(enum fault_code code);

/* The vendor's verdict on a user or a token, as opposed to a failure to get one. */
bool fault_is_refusal(enum fault_code code);

/* The vendor gave no usable answer, so a stale profile is the best there is. */
bool fault_is_outage(enum fault_code code);

#endif
