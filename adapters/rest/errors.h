/* The `errors`, `error_message` and `rate_limit_reset` keys: what a vendor's reply means. */
#ifndef IDMUX_ADAPTERS_REST_ERRORS_H
#define IDMUX_ADAPTERS_REST_ERRORS_H

#include "adapters/common/http.h"
#include "adapters/rest/compiler.h"

struct error_rules;

/* What a request was for, which decides what a refusal of it tells the caller. */
enum request_purpose {
    FOR_USER,   /* it names one user, who may not exist */
    FOR_LIST,   /* it holds nothing of a caller's */
    FOR_SEARCH, /* it holds a caller's filter */
    FOR_LOOKUP, /* the same, and "not found" is an answer */
    FOR_WRITE,
};

/* Reads those keys of the description's top level. */
const struct error_rules *error_rules_compile(struct compiler *compiler, const struct node *root);

/* Whether the body is a page of markup, as a proxy or a web server sends for an unknown URL. */
bool reply_is_html(const struct vendor_reply *reply);

/* Whether the reply is a success. If not, the result has its fault and the vendor's message. */
bool error_rules_accept(const struct error_rules *rules, enum request_purpose purpose,
                        const struct vendor_reply *reply, struct result *result);

#endif
