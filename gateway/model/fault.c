#include "gateway/model/fault.h"

#include <stdarg.h>
#include <stdio.h>

#include "gateway/base/mem.h"

enum fault_class { OTHER, REFUSAL, OUTAGE };

/* A stock detail is given where more than one place reports the fault in the same words. */
/* clang-format off */
static const struct {
    const char *name;
    int status;
    enum fault_class class;
    const char *detail;
} faults[FAULT_COUNT] = {
    [FAULT_NONE]                   = {"ok", 200},
    [FAULT_INVALID_REQUEST]        = {"invalid_request", 400},
    [FAULT_INVALID_GRANT]          = {"invalid_grant", 400, OTHER,
        "The provider refused the code: it is wrong, used or expired. Get a new one."},
    [FAULT_UNAUTHENTICATED]        = {"unauthenticated", 401},
    [FAULT_INVALID_USER_TOKEN]     = {"invalid_user_token", 401, REFUSAL,
        "The user token is unknown, expired or revoked. The user has to log in again."},
    [FAULT_FORBIDDEN]              = {"forbidden", 403},
    [FAULT_CONSENT_REQUIRED]       = {"consent_required", 403, REFUSAL,
        "The user has not granted this app access, or has withdrawn it. The user has to log in."},
    [FAULT_USER_INACTIVE]          = {"user_inactive", 403, OTHER,
        "The user's account at the provider is frozen or inactive."},
    [FAULT_USER_NOT_FOUND]         = {"user_not_found", 404, REFUSAL,
        "The provider has no user with this id."},
    [FAULT_UNKNOWN_PROVIDER]       = {"unknown_provider", 404},
    [FAULT_NOT_FOUND]              = {"not_found", 404},
    [FAULT_METHOD_NOT_ALLOWED]     = {"method_not_allowed", 405},
    [FAULT_REQUEST_TIMEOUT]        = {"request_timeout", 408},
    [FAULT_CONFLICT]               = {"conflict", 409},
    [FAULT_TOO_LARGE]              = {"too_large", 413},
    [FAULT_URI_TOO_LONG]           = {"uri_too_long", 414},
    [FAULT_UNSUPPORTED_MEDIA_TYPE] = {"unsupported_media_type", 415},
    [FAULT_UNSUPPORTED]            = {"unsupported", 422},
    [FAULT_RATE_LIMITED]           = {"rate_limited", 429, OUTAGE,
        "The provider is throttling the gateway. Try again after Retry-After."},
    [FAULT_HEADERS_TOO_LARGE]      = {"headers_too_large", 431},
    [FAULT_PROVIDER_ERROR]         = {"provider_error", 502, OUTAGE,
        "The provider's reply is not what its documents describe."},
    [FAULT_PROVIDER_MISCONFIGURED] = {"provider_misconfigured", 502, OUTAGE,
        "The provider refuses the gateway's credentials. Run `idmux check --probe`."},
    [FAULT_PROVIDER_UNAVAILABLE]   = {"provider_unavailable", 503, OUTAGE,
        "The provider is failing. Try again shortly."},
    [FAULT_STORE_UNAVAILABLE]      = {"store_unavailable", 503, OTHER,
        "This needs the store, which is unreachable, read-only or full. Try again shortly."},
    [FAULT_OVERLOADED]             = {"overloaded", 503, OUTAGE},
    [FAULT_PROVIDER_TIMEOUT]       = {"provider_timeout", 504, OUTAGE,
        "The provider did not answer within its timeout."},
};
/* clang-format on */

bool fault_set(struct fault *fault, enum fault_code code, const char *format, ...)
{
    va_list args;

    *fault = (struct fault){.code = code, .retry_after = code == FAULT_RATE_LIMITED};
    va_start(args, format);
    vsnprintf(fault->detail, sizeof(fault->detail), format, args);
    va_end(args);
    return false;
}

bool fault_set_code(struct fault *fault, enum fault_code code)
{
    return fault_set(fault, code, "%s", faults[code].detail ? faults[code].detail : "Refused.");
}

void fault_retry_after(struct fault *fault, int64_t milliseconds)
{
    fault->retry_after = (int)((MIN(MAX(milliseconds, 1), INT32_MAX) + 999) / 1000);
}

const char *fault_name(enum fault_code code)
{
    return faults[code].name;
}

int fault_status(enum fault_code code)
{
    return faults[code].status;
}

bool fault_is_refusal(enum fault_code code)
{
    return faults[code].class == REFUSAL;
}

bool fault_is_outage(enum fault_code code)
{
    return faults[code].class == OUTAGE;
}
