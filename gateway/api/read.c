/* One user: by id, by session, by a vendor's token, and for a proxy's forward-auth. */
#include "gateway/api/access.h"
#include "gateway/api/holder.h"
#include "gateway/api/input.h"
#include "gateway/api/present.h"
#include "gateway/directory/sessions.h"
#include "gateway/directory/vendor.h"
#include "gateway/directory/views.h"

static void on_user(void *visit, const struct outcome *outcome)
{
    present_user(visit, outcome->item, outcome->source, &outcome->fault);
}

static void on_identity(void *visit, const struct outcome *outcome)
{
    present_identity(visit, outcome->item, outcome->source, &outcome->fault);
}

static enum read_mode mode_of(const struct visit *visit)
{
    return input_wants_no_cache(visit) ? READ_UNCACHED : READ_CACHED;
}

static void read_user(struct visit *visit, enum read_mode mode, present_fn *present,
                      outcome_fn *present_later)
{
    struct profile *profile =
        mode == READ_CACHED ? users_at_hand(visit->provider, visit->subject) : NULL;
    struct fault fault;

    if (profile != NULL) {
        present(visit, profile, FROM_MEMORY, NULL);
        item_release(profile);
    } else if (!vendor_may_have(visit->provider, visit->subject, &fault)) {
        visit_fail(visit, &fault);
    } else if (visit_may_wait(visit)) {
        users_read(visit->provider, visit->subject, mode, NULL, present_later, visit);
    }
}

void handle_read(struct visit *visit)
{
    read_user(visit, mode_of(visit), present_user, on_user);
}

static void read_view(struct visit *visit, const char *token)
{
    const struct order order = {visit->provider, {.kind = OP_READ_TOKEN, .user_token = token}};
    enum read_mode mode = mode_of(visit);
    struct fault fault;

    if (!upstream_accepts(&order, &fault)) {
        visit_fail(visit, &fault);
        return;
    }

    struct profile *view = mode == READ_CACHED ? views_at_hand(visit->provider, token) : NULL;
    if (view != NULL)
        present_user(visit, view, FROM_MEMORY, NULL);
    else if (visit_may_wait(visit))
        views_read(visit->provider, token, mode, on_user, visit);
    item_release(view);
}

void handle_me(struct visit *visit)
{
    const char *name = params_get(&visit->params, "provider"), *token = NULL;
    struct fault fault;

    if (name == NULL) {
        holder_identify(visit, handle_read);
        return;
    }

    visit->provider = access_provider(visit->config, visit->caller, name, strlen(name), &fault);
    if (visit->provider != NULL)
        token = input_user_token(visit, &fault);

    if (token == NULL)
        visit_fail(visit, &fault);
    else if (is_session_token(token)) /* which no vendor is to see */
        holder_identify(visit, handle_read);
    else
        read_view(visit, token);
}

/* Cache-Control here is the browser's, passed on by the proxy: a reload must not call the vendor.
 */
static void read_identity(struct visit *visit)
{
    visit->http->headers[HEADER_CACHE_CONTROL] = NULL;
    read_user(visit, READ_CACHED, present_identity, on_identity);
}

void handle_auth(struct visit *visit)
{
    holder_identify(visit, read_identity);
}
