/*
 * /auth: forward-auth. A reverse proxy asks here whether a request may pass, and copies the
 * X-User-* headers of the reply onto that request.
 */
#include "gateway/api/access.h"
#include "gateway/api/cache_status.h"
#include "gateway/api/read_user.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/session_auth.h"
#include "gateway/base/text.h"

/* nginx reads an upstream's headers into one page, and fails the request if they need more. */
enum { IDENTITY_TEXT_MAX = 512, IDENTITY_GROUPS_MAX = 1536 };

/*
 * The header is sent even when it is empty, so that a proxy which copies it replaces whatever the
 * client had put there.
 */
static void add_user_header(struct api_request *request, const char *header, const char *text,
                            size_t max_len)
{
    struct buf value = {0};

    percent_encode_unprintable(&value, text ? text : "", "");
    http_add_header(request->http, header, value.len <= max_len ? buf_text(&value) : "");
    buf_free(&value);
}

static void add_groups(struct api_request *request, const json_t *groups)
{
    struct buf value = {0};
    json_t *group;
    size_t i;

    json_array_foreach (groups, i, group) {
        size_t before = value.len;

        buf_puts(&value, before > 0 ? "," : "");
        percent_encode_unprintable(&value, json_text(group) ? json_text(group) : "", ",");
        if (value.len > IDENTITY_GROUPS_MAX)
            buf_truncate(&value, before);
    }
    http_add_header(request->http, "X-User-Groups", buf_text(&value));
    buf_free(&value);
}

static void admit(struct api_request *request, const struct profile *profile)
{
    struct buf text = {0};

    /* A service takes this header for proof of who the user is, and anyone can claim an address. */
    bool shows_email =
        !profile->email_unverified || (request->provider->trusted_contacts & BIT(CONTACT_EMAIL));
    access_write_user(
        request->caller, profile,
        BIT(FIELD_NICKNAME) | BIT(FIELD_GROUPS) | (shows_email ? BIT(FIELD_EMAIL) : 0), &text);

    json_t *user = json_read(text.data, text.len, JSON_READ_LENIENT, NULL);
    add_user_header(request, "X-User-Id", json_get_text(user, "id"), SIZE_MAX);
    add_user_header(request, "X-User-Provider", request->provider->name, SIZE_MAX);
    add_user_header(request, "X-User-Nickname", json_get_text(user, "nickname"), IDENTITY_TEXT_MAX);
    add_user_header(request, "X-User-Email", json_get_text(user, "email"), IDENTITY_TEXT_MAX);
    add_groups(request, json_object_get(user, "groups"));
    json_decref(user);
    buf_free(&text);

    http_add_header(request->http, "Cache-Control", "no-store");
    api_reply(request, 200);
}

static void reply_with_headers(struct api_request *request, const struct profile *profile,
                               enum source source, const struct fault *fault)
{
    cache_status_add(request, profile, source);

    /* A proxy sends the user to log in only on a 401, so every refusal becomes one. */
    if (fault_is_refusal(profile ? profile->refusal : fault->code))
        api_refuse(request, FAULT_INVALID_USER_TOKEN,
                   "The session's user is gone, or has withdrawn consent. They have to log in.");
    else if (profile == NULL)
        api_fail(request, fault);
    else if (profile->inactive)
        api_refuse(request, FAULT_INVALID_USER_TOKEN,
                   "The session's user is frozen or inactive at the provider.");
    else
        admit(request, profile);
}

static void on_read(void *request, const struct outcome *outcome)
{
    reply_with_headers(request, outcome->item, outcome->source, &outcome->fault);
}

static void on_authenticated(struct api_request *request)
{
    /* The proxy passes on the browser's Cache-Control, but a reload must not call the vendor. */
    request->http->headers[HEADER_CACHE_CONTROL] = NULL;
    read_user(request, READ_CACHED, reply_with_headers, on_read);
}

void handle_auth(struct api_request *request)
{
    session_authenticate(request, on_authenticated);
}
