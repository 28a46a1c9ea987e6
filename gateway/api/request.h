/* One API request. It owns what its handler needs, and is freed when the reply is sent. */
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
    bool holds_config; /* a request that waits keeps its configuration across a reload */
    struct quota quota;
    int64_t started_us;

    const char *route;           /* the route's name, a literal */
    const struct caller *caller; /* NULL on an open route */
    const char *variable;        /* the path's {id} or {name} segment, not decoded */
    size_t variable_len;
    const char *rest; /* what the path's {path} matched, with its leading slash */
    struct params params;
    json_t *body;

    /* Whom the request is about, once that is known. */
    const struct provider *provider;
    const char *subject;
    struct session *session; /* held, if the request is authenticated by one */
    struct buf user_ids;     /* for the access log, where a reply shows many users */

    const char *cache_result; /* for the access log; a literal or NULL */
    enum fault_code fault;
    const char *request_id;

    char own_subject[SUBJECT_MAX + 1];
    char own_request_id[33];
};

/* A step in answering a request. It has to end the request, at once or later. */
typedef void handler_fn(struct api_request *request);

struct api_request *api_request_start(struct http_request *http, struct config *config);

/* Keeps a copy of `subject`. */
void api_set_user(struct api_request *request, const struct provider *provider,
                  const char *subject);

/*
 * Must be called before anything asynchronous. It counts the request against limits.requests. If
 * too many are waiting, it ends the request and returns false.
 */
bool api_may_wait(struct api_request *request);

/*
 * Also counts a waiting request against this provider. It sets `fault`, but never ends the request.
 */
bool api_may_wait_for(struct api_request *request, const struct provider *provider,
                      struct fault *fault);

/*
 * Each of these ends the request and frees it. The first two send what was written to
 * api_reply_body(), and the others a problem document.
 */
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
