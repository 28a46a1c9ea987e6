/* One user: by id, by session, by a vendor's token, and for a proxy's forward-auth. */
#include "gateway/users/read.h"
#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/api/routes/present.h"
#include "gateway/api/session_auth.h"
#include "gateway/sessions/session.h"
#include "gateway/users/token_profile.h"

static void on_user(void *request, const struct outcome *outcome)
{
    present_user(request, outcome->item, outcome->source, &outcome->fault);
}

static void on_identity(void *request, const struct outcome *outcome)
{
    present_identity(request, outcome->item, outcome->source, &outcome->fault);
}

static enum read_mode mode_of(const struct api_request *request)
{
    return input_wants_no_cache(request) ? READ_UNCACHED : READ_CACHED;
}

static void read_user(struct api_request *request, enum read_mode mode, present_fn *present,
                      outcome_fn *present_later)
{
    struct profile *profile =
        mode == READ_CACHED ? users_get_cached(request->provider, request->subject) : NULL;
    struct fault fault;

    if (profile != NULL) {
        present(request, profile, FROM_MEMORY, NULL);
        item_release(profile);
    } else if (!users_may_exist(request->provider, request->subject, &fault)) {
        api_fail(request, &fault);
    } else if (api_may_wait(request)) {
        users_read(request->provider, request->subject, mode, present_later, request);
    }
}

void handle_read(struct api_request *request)
{
    read_user(request, mode_of(request), present_user, on_user);
}

static void read_token_profile(struct api_request *request, const char *token)
{
    const struct vendor_call call = {request->provider,
                                     {.kind = OP_READ_TOKEN, .user_token = token}};
    enum read_mode mode = mode_of(request);
    struct fault fault;

    if (!upstream_accepts(&call, &fault)) {
        api_fail(request, &fault);
        return;
    }

    struct profile *view =
        mode == READ_CACHED ? token_profile_get_cached(request->provider, token) : NULL;
    if (view != NULL)
        present_user(request, view, FROM_MEMORY, NULL);
    else if (api_may_wait(request))
        token_profile_read(request->provider, token, mode, on_user, request);
    item_release(view);
}

void handle_me(struct api_request *request)
{
    const char *name = params_get(&request->params, "provider"), *token = NULL;
    struct fault fault;

    if (name == NULL) {
        session_authenticate(request, handle_read);
        return;
    }

    request->provider =
        access_provider(request->config, request->caller, name, strlen(name), &fault);
    if (request->provider != NULL)
        token = input_user_token(request, &fault);

    if (token == NULL)
        api_fail(request, &fault);
    else if (is_session_token(token)) /* which no vendor is to see */
        session_authenticate(request, handle_read);
    else
        read_token_profile(request, token);
}

/* Cache-Control here is the browser's, passed on by the proxy: a reload must not call the vendor.
 */
static void read_identity(struct api_request *request)
{
    request->http->headers[HEADER_CACHE_CONTROL] = NULL;
    read_user(request, READ_CACHED, present_identity, on_identity);
}

void handle_auth(struct api_request *request)
{
    session_authenticate(request, read_identity);
}
