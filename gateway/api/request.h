/* One request's way through the API. It owns what the request needs, and frees it in the reply. */
#ifndef IDMUX_API_REQUEST_H
#define IDMUX_API_REQUEST_H

#include "gateway/api/params.h"
#include "gateway/api/quota.h"
#include "gateway/config/config.h"
#include "gateway/http/request.h"

enum { REQUEST_ID_MAX = 128 };

struct api_request {
    struct http_request *http;
    struct config *config;
    bool waits; /* and so holds `config` */
    struct quota quota;
    int64_t started_us;

    const char *route;           /* its name, a literal */
    const struct caller *caller; /* NULL on an open route */
    const char *variable;        /* the path's {id} or {name} segment, not decoded */
    size_t variable_len;
    const char *rest; /* what the path's {path} matched, with its leading slash */
    struct params params;
    json_t *body;

    /* Whom the request is about, once that is known. */
    const struct provider *provider;
    const char *subject;
    struct buf shown; /* instead, where a reply shows many: their ids, for the access log */

    const char *cache_result; /* for the access log; a literal or NULL */
    enum fault_code fault;
    const char *request_id;

    char own_subject[SUBJECT_MAX + 1];
    char own_request_id[33];
};

struct api_request *api_request_start(struct http_request *http, struct config *config);

/* Keeps a copy of `subject`. */
void api_set_user(struct api_request *request, const struct provider *provider,
                  const char *subject);

/* To be called before anything asynchronous. False, with the request over, if too many wait. */
bool api_may_wait(struct api_request *request);

/* After that, for each provider that a request about several is going to wait for. */
bool api_may_wait_for(struct api_request *request, const struct provider *provider,
                      struct fault *fault);

/* Each of the rest ends the request. The body is what was written to the request's `reply_body`. */
void api_reply(struct api_request *request, int status);
void api_reply_json(struct api_request *request, int status);
void api_fail(struct api_request *request, const struct fault *fault);
void api_refuse(struct api_request *request, enum fault_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

static inline struct buf *api_reply_body(struct api_request *request)
{
    return &request->http->reply_body;
}

#endif
