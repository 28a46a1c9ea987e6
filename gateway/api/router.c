#include "gateway/api/router.h"

#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/base/text.h"

enum {
    OPEN = 1 << 0,       /* needs no caller key */
    USER_ID = 1 << 1,    /* the path's variable is a user id */
    JSON_BODY = 1 << 2,  /* the body must be a JSON object */
    OWN_PARAMS = 1 << 3, /* the handler checks the parameters' names */
    RAW_QUERY = 1 << 4,  /* the query is meant for another server, and is not parsed */
    WAITS = 1 << 5,      /* always waits, so the router calls api_may_wait() for it */
    PAST_LIMIT = 1 << 6, /* is answered even past limits.connections, to show liveness */
};

struct route {
    const char *name; /* "METHOD /pattern", or the pattern alone for any method */
    handler_fn *handler;
    bitset scopes;
    unsigned flags;
    const char *param; /* the one query parameter that the route takes, if any */
};

/*
 * {path} matches the rest of the path, and any other variable matches one segment. Only the first
 * pattern that matches is considered. So literal patterns come before those with variables, and the
 * rows of one pattern are adjacent.
 */
/* clang-format off */
static const struct route routes[] = {
    {"GET /users/me",                 handle_me,           BIT(SCOPE_READ), 0, "provider"},
    {"POST /users/batch",             handle_batch,        BIT(SCOPE_READ), JSON_BODY},
    {"GET /users/{id}",               handle_read,         BIT(SCOPE_READ), USER_ID},
    {"PATCH /users/{id}",             handle_update,       BIT(SCOPE_WRITE), USER_ID | JSON_BODY | WAITS},
    {"/auth",                         handle_auth,         BIT(SCOPE_READ), RAW_QUERY},
    {"/auth/{path}",                  handle_auth,         BIT(SCOPE_READ), RAW_QUERY},
    {"GET /users",                    handle_list,         BIT(SCOPE_LIST), OWN_PARAMS | WAITS},
    {"POST /users",                   handle_create,       BIT(SCOPE_WRITE), JSON_BODY | WAITS},
    {"PATCH /users/{id}/credentials", handle_credentials,  BIT(SCOPE_CREDENTIALS), USER_ID | JSON_BODY | WAITS},
    {"POST /users/{id}/tokens",       handle_token_issue,  BIT(SCOPE_CREDENTIALS), USER_ID | JSON_BODY | WAITS},
    {"DELETE /users/{id}/tokens",     handle_token_revoke, BIT(SCOPE_CREDENTIALS), USER_ID | WAITS, "all"},
    {"DELETE /users/{id}/cache",      handle_invalidate,   BIT(SCOPE_WRITE), USER_ID | WAITS},
    {"GET /users/{id}/sessions",      handle_sessions_list, BIT(SCOPE_SESSIONS_MANAGE), USER_ID | WAITS},
    {"DELETE /users/{id}/sessions",   handle_sessions_end, BIT(SCOPE_SESSIONS_MANAGE), USER_ID | WAITS},
    {"DELETE /users/{id}/sessions/{session}", handle_session_end, BIT(SCOPE_SESSIONS_MANAGE), USER_ID | WAITS},
    {"POST /sessions",                handle_login,        BIT(SCOPE_SESSIONS), JSON_BODY | WAITS},
    {"DELETE /sessions/current",      handle_logout,       BIT(SCOPE_SESSIONS), WAITS},
    {"GET /providers",                handle_providers},
    {"/providers/{name}/proxy/{path}", handle_proxy,       BIT(SCOPE_PROXY), RAW_QUERY | WAITS},
    {"POST /providers/{name}/backchannel-logout", handle_backchannel_logout, 0, OPEN | RAW_QUERY | WAITS},
    {"GET /metrics",                  handle_metrics,      BIT(SCOPE_ADMIN)},
    {"GET /healthz",                  handle_health,       0, OPEN | PAST_LIMIT},
    {"GET /readyz",                   handle_ready,        0, OPEN},
    {"GET /openapi.json",             handle_openapi,      0, OPEN},
    {"GET /console",                  handle_console,      0, OPEN},
};
/* clang-format on */

static const char *pattern_of(const struct route *route)
{
    return strchr(route->name, '/');
}

/*
 * The path is matched before decoding, so an escaped slash or a dot segment cannot change the
 * route.
 */
static bool path_matches(const char *pattern, const char *path, struct api_request *request)
{
    while (*pattern != '\0') {
        if (*pattern != '{') {
            if (*pattern++ != *path++)
                return false;
        } else if (text_is(pattern, "{path}")) {
            request->rest = path - 1;
            return true;
        } else {
            const char *segment = path;

            path = strchrnul(path, '/');
            /* This one is always the last segment, where its handler finds it. */
            if (!text_is(pattern, "{session}")) {
                request->variable = segment;
                request->variable_len = (size_t)(path - segment);
            }
            pattern = strchr(pattern, '}') + 1;
        }
    }
    return *path == '\0';
}

static bool method_matches(const struct route *route, const char *method)
{
    if (text_is(method, "HEAD"))
        method = "GET";
    return route->name[0] == '/' ||
           (text_starts(route->name, method) && route->name[strlen(method)] == ' ');
}

static const struct route *find_route(struct api_request *request, struct fault *fault)
{
    const struct route *first = routes, *end = routes + COUNT_OF(routes), *route;
    struct buf allowed = {0};

    while (first < end && !path_matches(pattern_of(first), request->http->path, request))
        first++;
    if (first == end) {
        fault_set(fault, FAULT_NOT_FOUND, "There is no such route. /openapi.json describes them.");
        return NULL;
    }

    for (route = first; route < end && text_is(pattern_of(route), pattern_of(first)); route++) {
        if (method_matches(route, request->http->method))
            return route;
    }

    for (; first < route; first++)
        buf_printf(&allowed, "%s%.*s%s", allowed.len > 0 ? ", " : "",
                   (int)strcspn(first->name, " "), first->name,
                   method_matches(first, "HEAD") ? ", HEAD" : "");
    http_add_header(request->http, "Allow", buf_text(&allowed));
    fault_set(fault, FAULT_METHOD_NOT_ALLOWED, "This route takes %s.", buf_text(&allowed));
    buf_free(&allowed);
    return NULL;
}

static bool check_caller(struct api_request *request, const struct route *route,
                         struct fault *fault)
{
    if (route->flags & OPEN)
        return true;

    request->caller =
        access_authenticate(request->config, request->http->headers[HEADER_AUTHORIZATION], fault);
    return request->caller != NULL && access_admit(request->caller, route->scopes, fault);
}

static bool check_params(struct api_request *request, const struct route *route,
                         struct fault *fault)
{
    const struct params *params = &request->params;

    if (request->http->query == NULL || (route->flags & RAW_QUERY))
        return true;
    if (!params_parse(&request->params, request->http->query, fault))
        return false;

    for (const char *name = params_next(params, NULL); name; name = params_next(params, name)) {
        if (!(route->flags & OWN_PARAMS) && !text_is(name, route->param))
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "Unknown query parameter `%.64s`. This route takes %s.", name,
                             route->param ? route->param : "none");
    }
    return true;
}

void router_handle(struct http_request *http, struct config *config)
{
    struct api_request *request = api_request_start(http, config);
    struct fault fault;

    if (http->refusal != NULL) {
        api_fail(request, http->refusal);
        return;
    }

    const struct route *route = find_route(request, &fault);
    if (route != NULL)
        request->route = route->name;

    if (http->over_limit && (route == NULL || !(route->flags & PAST_LIMIT))) {
        fault_set(&fault, FAULT_OVERLOADED, "Too many connections are open (limits.connections).");
        fault.retry_after = 1;
        api_fail(request, &fault);
        return;
    }

    if (route == NULL || !check_caller(request, route, &fault) ||
        !check_params(request, route, &fault) ||
        ((route->flags & USER_ID) && !input_user_id(request, &fault)) ||
        ((route->flags & JSON_BODY) && !input_json_body(request, &fault)))
        api_fail(request, &fault);
    else if (!(route->flags & WAITS) || api_may_wait(request))
        route->handler(request);
}
