#include "gateway/api/session_auth.h"

#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/sessions/session.h"

struct pending {
    struct api_request *request;
    handler_fn *then;
};

static void go_on(struct api_request *request, const struct session *session, handler_fn *then)
{
    const struct provider *provider = session_provider(session, request->config);
    struct fault fault;

    if (provider == NULL || (request->provider != NULL && request->provider != provider)) {
        fault_set_code(&fault, FAULT_INVALID_USER_TOKEN);
    } else if (access_check_provider(request->caller, provider, &fault)) {
        api_set_user(request, provider, session->subject);
        then(request);
        return;
    }
    api_fail(request, &fault);
}

static void on_session(void *arg, const struct outcome *outcome)
{
    struct pending *pending = arg;

    if (outcome->item != NULL)
        go_on(pending->request, outcome->item, pending->then);
    else
        api_fail(pending->request, &outcome->fault);
    mem_free(pending);
}

void session_authenticate(struct api_request *request, handler_fn *then)
{
    struct fault fault;
    const char *token = input_user_token(request, &fault);

    if (token == NULL) {
        api_fail(request, &fault);
        return;
    }
    if (!is_session_token(token)) {
        api_refuse(request, FAULT_INVALID_USER_TOKEN,
                   "This is not a token from POST /sessions. A vendor's own token works only "
                   "with GET /users/me?provider=NAME.");
        return;
    }

    struct session *session = session_get_cached(token);
    if (session != NULL) {
        go_on(request, session, then);
        item_release(session);
    } else if (api_may_wait(request)) {
        struct pending *pending = NEW(struct pending);

        *pending = (struct pending){request, then};
        session_read(token, on_session, pending);
    }
}
