/* AWS Signature Version 4. */
#ifndef IDMUX_ADAPTERS_REST_SIGV4_H
#define IDMUX_ADAPTERS_REST_SIGV4_H

#include "adapters/common/http.h"

struct sigv4 {
    const char *region;
    const char *service;
    const char *access_key_id;
    const char *secret_access_key;
    const char *session_token; /* may be NULL */
};

/* Adds the headers that sign a request, which must not change afterwards. */
void sigv4_sign(const struct sigv4 *credentials, int64_t now, struct vendor_request *request);

#endif
