#include "gateway/api/session_auth.h"

#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/sessions/check.h"

struct session_lookup {
    struct api_request *request;
    handler_fn *then;
    bool tells_refusal;
};

static void accept_session(struct api_request *request, struct session *session, handler_fn *then)
{
    const struct provider *provider = session_provider(session, request->config);
    struct fault fault;

    if (provider == NULL || (request->provider != NULL && request->provider != provider)) {
        fault_set_code(&fault, FAULT_INVALID_USER_TOKEN);
    } else if (access_check_provider(request->caller, provider, &fault)) {
        api_set_user(request, provider, session->subject);
        request->session = item_hold(session);
        then(request);
        return;
    }
    api_fail(request, &fault);
}

static void on_session(void *arg, const struct outcome *outcome)
{
    struct session_lookup *lookup = arg;
    struct fault no_session;

    fault_set_code(&no_session, FAULT_INVALID_USER_TOKEN);
    if (outcome->item != NULL)
        accept_session(lookup->request, outcome->item, lookup->then);
    else if (fault_is_refusal(outcome->fault.code) && !lookup->tells_refusal)
        api_fail(lookup->request, &no_session);
    else
        api_fail(lookup->request, &outcome->fault);
    mem_free(lookup);
}

static void authenticate(struct api_request *request, handler_fn *then, bool tells_refusal)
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

    struct session *session = session_get_cached(request->config, token);
    if (session != NULL) {
        accept_session(request, session, then);
        item_release(session);
    } else if (api_may_wait(request)) {
        struct session_lookup *lookup = NEW(struct session_lookup);

        *lookup = (struct session_lookup){request, then, tells_refusal};
        session_read(request->config, token, on_session, lookup);
    }
}

void session_authenticate(struct api_request *request, handler_fn *then)
{
    authenticate(request, then, false);
}

void session_authenticate_for_read(struct api_request *request, handler_fn *then)
{
    authenticate(request, then, true);
}
