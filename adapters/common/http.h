/*
 * For adapters that speak HTTP. Such an adapter builds a request from an operation and reads the
 * reply into a result, and the engine does the sending.
 */
#ifndef IDMUX_ADAPTERS_COMMON_HTTP_H
#define IDMUX_ADAPTERS_COMMON_HTTP_H

#include "adapters/transport.h"

extern const struct transport http_transport;

#define JSON_MEDIA_TYPE "application/json; charset=utf-8"

struct vendor_request {
    const char *method; /* comes as "GET" */
    struct buf url;     /* comes holding base_url */
    struct buf headers; /* lines that end with "\n" */
    struct buf body;
    bool repeatable;       /* sending it twice does no harm, so it may be retried */
    bool follow_redirects; /* within the origin, as GET, with cookies and without the headers */
};

struct vendor_reply {
    const struct vendor_request *request;
    int status;
    const char *headers; /* names and values in turn, each with its NUL, then an empty name */
    const char *body;
    size_t body_len;
    json_t *json; /* borrowed; NULL if the body is not JSON */
};

/* An HTTP adapter's `translators` are an array of these, by enum operation_kind. */
struct http_translator {
    /* Optional: refuses what this vendor cannot do, before anything is sent. */
    bool (*check)(const struct operation *op, struct fault *fault);
    /* False, with `fault` set, if no request can be made. */
    bool (*build)(const struct operation *op, struct vendor_request *request, struct fault *fault);
    /* Sees every whole reply, whatever its status. */
    void (*read)(const struct operation *op, const struct vendor_reply *reply,
                 struct result *result);
};

void request_add_header(struct vendor_request *request, const char *name, const char *value);
void request_add_bearer(struct vendor_request *request, const char *token);

/* Sets the method, the content type and the body. Takes the reference to `body`. */
void request_send_json(struct vendor_request *request, const char *method, json_t *body);

/* Adds a query parameter that holds JSON. Takes the reference to `value`. */
void request_add_json_param(struct vendor_request *request, const char *name, json_t *value);

/* The first header of that name, or NULL. */
const char *reply_header(const struct vendor_reply *reply, const char *name);

/* The seconds that a Retry-After header asks for, up to a day; 0 if there is none. */
int reply_retry_after(const struct vendor_reply *reply);

static inline bool reply_succeeded(const struct vendor_reply *reply)
{
    return reply->status >= 200 && reply->status < 300;
}

/* Whether a status says only that the vendor cannot answer now, whatever the body holds. */
static inline bool status_is_outage(int status)
{
    return status == 408 || status == 429 || status >= 500;
}

/* For a status that the vendor gives no meaning of its own: 408, 429, 5xx, or a provider_error. */
void result_fail_by_status(struct result *result, const struct vendor_reply *reply, int status);

/* Whether a status means that the vendor will not take this query, though it may take others. */
bool status_refuses_query(int status);

#endif
