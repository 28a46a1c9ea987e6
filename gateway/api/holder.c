#include "gateway/api/holder.h"

#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/directory/sessions.h"

struct pending {
    struct visit *visit;
    handler_fn *then;
};

static void go_on(struct visit *visit, const struct session *session, handler_fn *then)
{
    const struct provider *provider = session_provider(session, visit->config);
    struct fault fault;

    if (provider == NULL || (visit->provider != NULL && visit->provider != provider)) {
        fault_set_code(&fault, FAULT_INVALID_USER_TOKEN);
    } else if (access_check_provider(visit->caller, provider, &fault)) {
        visit_set_user(visit, provider, session->subject);
        then(visit);
        return;
    }
    visit_fail(visit, &fault);
}

static void on_session(void *arg, const struct outcome *outcome)
{
    struct pending *pending = arg;

    if (outcome->item != NULL)
        go_on(pending->visit, outcome->item, pending->then);
    else
        visit_fail(pending->visit, &outcome->fault);
    mem_free(pending);
}

void holder_identify(struct visit *visit, handler_fn *then)
{
    struct fault fault;
    const char *token = input_user_token(visit, &fault);

    if (token == NULL) {
        visit_fail(visit, &fault);
        return;
    }
    if (!is_session_token(token)) {
        visit_refuse(visit, FAULT_INVALID_USER_TOKEN,
                     "This is not a token from POST /sessions. A vendor's own token works only "
                     "with GET /users/me?provider=NAME.");
        return;
    }

    struct session *session = session_at_hand(token);
    if (session != NULL) {
        go_on(visit, session, then);
        item_release(session);
    } else if (visit_may_wait(visit)) {
        struct pending *pending = NEW(struct pending);

        *pending = (struct pending){visit, then};
        session_read(token, on_session, pending);
    }
}
