/* POST /sessions and DELETE /sessions/current. */
#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/session_auth.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/sessions/login.h"
#include "gateway/sessions/logout.h"
#include "gateway/upstream/call.h"

static void on_logged_in(void *arg, const struct login_outcome *outcome)
{
    struct api_request *request = arg;
    struct buf *out = api_reply_body(request);
    char expiry[DATE_SIZE];

    if (outcome->fault.code != FAULT_NONE) {
        api_fail(request, &outcome->fault);
        return;
    }

    api_set_user(request, request->provider, profile_subject(outcome->profile));
    buf_puts(out, "{\"token\":");
    json_quote(out, outcome->token);
    json_put_member(out, "expires_at", date_format(expiry, outcome->expires_at));
    buf_puts(out, ",\"user\":");
    access_write_user(request->caller, outcome->profile, FIELDS_ALL, out);
    buf_putc(out, '}');
    api_reply_json(request, 201);
}

static bool check_login(struct api_request *request, struct fault *fault)
{
    static const char *const members[] = {"provider",      "code",  "redirect_uri",
                                          "code_verifier", "nonce", NULL};
    const char *text;

    if (!input_only(request, members, fault) || !input_provider(request, fault))
        return false;

    for (const char *const *member = members + 1; *member != NULL; member++) {
        if (!input_text(request, *member, text_is(*member, "code"), &text, fault))
            return false;
    }
    return upstream_accepts(
        &(struct vendor_call){request->provider->login, {.kind = OP_LOGIN, .body = request->body}},
        fault);
}

void handle_login(struct api_request *request)
{
    struct fault fault;

    if (!check_login(request, &fault))
        api_fail(request, &fault);
    else if (api_may_wait(request))
        login_start(request->provider, request->caller, request->body, on_logged_in, request);
}

static void on_logged_out(void *request, const struct fault *fault, size_t count)
{
    if (fault != NULL)
        api_fail(request, fault);
    else
        api_reply(request, 204);
}

static void log_out(struct api_request *request)
{
    if (api_may_wait(request))
        logout_start(request->provider, request->subject,
                     &(struct logout_filter){.hash = request->session->hash}, 0, on_logged_out,
                     request);
}

void handle_logout(struct api_request *request)
{
    session_authenticate(request, log_out);
}
