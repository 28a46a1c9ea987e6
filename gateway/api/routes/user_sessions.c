/* GET and DELETE /users/{id}/sessions, and DELETE /users/{id}/sessions/{session}. */
#include "gateway/api/routes/handlers.h"
#include "gateway/base/clock.h"
#include "gateway/sessions/list.h"
#include "gateway/sessions/logout.h"

static bool has_sessions(struct api_request *request)
{
    if (provider_can(request->provider->login, OP_LOGIN))
        return true;
    api_refuse(request, FAULT_UNSUPPORTED, "This provider has no logins, and so no sessions.");
    return false;
}

static void on_listed(void *arg, const struct session_list *list)
{
    struct api_request *request = arg;
    struct buf *out = api_reply_body(request);
    char date[DATE_SIZE];
    struct fault fault;

    if (list == NULL) {
        fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
        api_fail(request, &fault);
        return;
    }

    buf_puts(out, "{\"sessions\":[");
    for (size_t i = 0; i < list->count; i++) {
        const struct session *session = list->sessions[i];

        buf_printf(out, "%s{\"id\":\"%.*s\"", i > 0 ? "," : "", SESSION_ID_LENGTH, session->hash);
        json_put_member(out, "created_at", date_format(date, session->created_at));
        json_put_member(out, "expires_at", date_format(date, session->expires_at));
        json_put_member(out, "caller", session->caller);
        buf_putc(out, '}');
    }
    buf_puts(out, "]}");
    api_reply_json(request, 200);
}

void handle_sessions_list(struct api_request *request)
{
    if (has_sessions(request))
        sessions_list(request->provider, request->subject, on_listed, request);
}

static void on_all_ended(void *request, const struct fault *fault, size_t count)
{
    if (fault != NULL)
        api_fail(request, fault);
    else
        api_reply(request, 204);
}

void handle_sessions_end(struct api_request *request)
{
    if (has_sessions(request))
        logout_start(request->provider, request->subject, &(struct logout_filter){0}, 0,
                     on_all_ended, request);
}

/* A mistyped id must not look as if its session had been ended. */
static void on_one_ended(void *request, const struct fault *fault, size_t count)
{
    if (fault == NULL && count == 0)
        api_refuse(request, FAULT_NOT_FOUND, "This user has no live session with this id.");
    else
        on_all_ended(request, fault, count);
}

void handle_session_end(struct api_request *request)
{
    struct logout_filter filter = {.id = strrchr(request->http->path, '/') + 1};

    if (has_sessions(request))
        logout_start(request->provider, request->subject, &filter, 0, on_one_ended, request);
}
