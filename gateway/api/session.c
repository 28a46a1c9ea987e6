/* POST /sessions and DELETE /sessions/current. */
#include "gateway/api/access.h"
#include "gateway/api/holder.h"
#include "gateway/api/input.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/directory/login.h"
#include "gateway/directory/logout.h"
#include "gateway/upstream/call.h"

static void on_logged_in(void *arg, const struct login_outcome *outcome)
{
    struct visit *visit = arg;
    struct buf *out = visit_out(visit);
    char expiry[DATE_SIZE];

    if (outcome->fault.code != FAULT_NONE) {
        visit_fail(visit, &outcome->fault);
        return;
    }

    visit_set_user(visit, visit->provider, profile_subject(outcome->profile));
    buf_puts(out, "{\"token\":");
    json_quote(out, outcome->token);
    json_put_member(out, "expires_at", date_format(expiry, outcome->expires_at));
    buf_puts(out, ",\"user\":");
    access_write_user(visit->caller, outcome->profile, FIELDS_ALL, out);
    buf_putc(out, '}');
    visit_reply_json(visit, 201);
}

static bool check_login(struct visit *visit, struct fault *fault)
{
    static const char *const members[] = {"provider",      "code",  "redirect_uri",
                                          "code_verifier", "nonce", NULL};
    const char *text;

    if (!input_only(visit, members, fault) || !input_provider(visit, fault))
        return false;

    for (const char *const *member = members + 1; *member != NULL; member++) {
        if (!input_text(visit, *member, text_is(*member, "code"), &text, fault))
            return false;
    }
    return upstream_accepts(
        &(struct order){visit->provider, {.kind = OP_LOGIN, .body = visit->body}}, fault);
}

void handle_login(struct visit *visit)
{
    struct fault fault;

    if (!check_login(visit, &fault))
        visit_fail(visit, &fault);
    else if (visit_may_wait(visit))
        login_start(visit->provider, visit->body, on_logged_in, visit);
}

static void on_logged_out(void *visit, const struct fault *fault)
{
    if (fault != NULL)
        visit_fail(visit, fault);
    else
        visit_reply(visit, 204);
}

static void log_out(struct visit *visit)
{
    if (visit_may_wait(visit))
        logout_start(visit->provider, visit->subject, visit->http->headers[HEADER_USER_TOKEN],
                     on_logged_out, visit);
}

void handle_logout(struct visit *visit)
{
    holder_identify(visit, log_out);
}
