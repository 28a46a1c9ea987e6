/* GET /users/{id} and GET /users/me: one user, found by id, by session or by a vendor's token. */
#include "gateway/api/access.h"
#include "gateway/api/cache_status.h"
#include "gateway/api/input.h"
#include "gateway/api/read_user.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/session_auth.h"
#include "gateway/base/text.h"
#include "gateway/sessions/session.h"
#include "gateway/users/token_profile.h"

/*
 * Adds Cache-Status. Then, if the read has failed or the profile is a cached refusal, it ends the
 * request with that error and returns true.
 */
static bool fail_unless_user(struct api_request *request, const struct profile *profile,
                             enum source source, const struct fault *fault)
{
    struct fault refusal;

    cache_status_add(request, profile, source);
    if (profile != NULL && profile->refusal == FAULT_NONE)
        return false;

    if (profile != NULL)
        fault_set_code(&refusal, profile->refusal);
    api_fail(request, profile ? &refusal : fault);
    return true;
}

static void reply_with_json(struct api_request *request, const struct profile *profile,
                            enum source source, const struct fault *fault)
{
    const char *if_none_match = request->http->headers[HEADER_IF_NONE_MATCH];
    struct buf *out = api_reply_body(request);
    char tag[] = "\"0123456789abcdef\"";

    if (fail_unless_user(request, profile, source, fault))
        return;
    if (request->subject == NULL)
        api_set_user(request, request->provider, profile_subject(profile));

    /* The ETag covers only what this caller sees, so that it reveals nothing of a hidden field. */
    access_write_user(request->caller, profile, FIELDS_ALL, out);
    uint64_t hash = quick_hash(out->data, out->len, 0);
    hex_encode(tag + 1, &hash, sizeof(hash));
    tag[sizeof(tag) - 2] = '"';

    bool unchanged = if_none_match != NULL &&
                     (text_is(if_none_match, "*") || strstr(if_none_match, tag) != NULL);
    http_add_header(request->http, "ETag", tag);
    buf_puts(&request->http->reply_headers,
             unchanged ? "Cache-Control: private, no-cache\r\n"
                       : "Cache-Control: private, no-cache\r\nContent-Type: application/json\r\n");
    api_reply(request, unchanged ? 304 : 200);
}

static void on_read(void *request, const struct outcome *outcome)
{
    reply_with_json(request, outcome->item, outcome->source, &outcome->fault);
}

static enum read_mode mode_of(const struct api_request *request)
{
    return input_wants_no_cache(request) ? READ_UNCACHED : READ_CACHED;
}

void handle_read(struct api_request *request)
{
    read_user(request, mode_of(request), reply_with_json, on_read);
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

    struct profile *profile =
        mode == READ_CACHED ? token_profile_get_cached(request->provider, token) : NULL;
    if (profile != NULL)
        reply_with_json(request, profile, FROM_MEMORY, NULL);
    else if (api_may_wait(request))
        token_profile_read(request->provider, token, mode, on_read, request);
    item_release(profile);
}

void handle_me(struct api_request *request)
{
    const char *name = params_get(&request->params, "provider"), *token = NULL;
    struct fault fault;

    if (name == NULL) {
        session_authenticate_for_read(request, handle_read);
        return;
    }

    request->provider =
        access_provider(request->config, request->caller, name, strlen(name), &fault);
    if (request->provider != NULL)
        token = input_user_token(request, &fault);

    if (token == NULL)
        api_fail(request, &fault);
    else if (is_session_token(token)) /* no vendor may see a session's token */
        session_authenticate_for_read(request, handle_read);
    else
        read_token_profile(request, token);
}
