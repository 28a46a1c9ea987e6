#include "gateway/api/routes/present.h"

#include "adapters/common/http.h"
#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

/* nginx reads an upstream's headers into one page, and fails the request if they do not fit. */
enum { IDENTITY_TEXT_MAX = 512, IDENTITY_GROUPS_MAX = 1536 };

/* RFC 9211. */
static void describe_source(struct api_request *request, const struct profile *profile,
                            enum source source)
{
    static const struct {
        const char *logged;
        const char *status;
    } sources[] = {
        [FROM_MEMORY] = {"memory", "hit; detail=memory"},
        [FROM_REDIS] = {"redis", "hit; detail=redis"},
        [FROM_VENDOR] = {"miss", "fwd=miss"},
        [FROM_STALE] = {"stale", "fwd=stale; detail=stale-if-error"},
    };
    struct buf *headers = &request->http->reply_headers;
    bool bypassed = source == FROM_VENDOR && input_wants_no_cache(request);

    request->cache_result = bypassed ? "bypass" : sources[source].logged;
    buf_puts(headers, "Cache-Status: idmux; ");
    buf_puts(headers, bypassed ? "fwd=request" : sources[source].status);

    if (profile != NULL) {
        int64_t now = clock_wall(), left = profile->fresh_until - now;

        buf_puts(headers, "; ttl=");
        buf_put_int(headers, (left < 0 ? left - 999 : left) / 1000);
        buf_puts(headers, "\r\nAge: ");
        buf_put_int(headers, source == FROM_VENDOR ? 0 : MAX(now - profile->fetched_at, 0) / 1000);
    }
    buf_puts(headers, "\r\n");
}

/* Ends the request and returns true unless there is a user to show. */
static bool fails(struct api_request *request, const struct profile *profile, enum source source,
                  const struct fault *fault)
{
    struct fault refusal;

    describe_source(request, profile, source);
    if (profile != NULL && profile->refusal == FAULT_NONE)
        return false;

    if (profile != NULL)
        fault_set_code(&refusal, profile->refusal);
    api_fail(request, profile ? &refusal : fault);
    return true;
}

void present_user(struct api_request *request, const struct profile *profile, enum source source,
                  const struct fault *fault)
{
    const char *known = request->http->headers[HEADER_IF_NONE_MATCH];
    struct buf *out = api_reply_body(request);
    char tag[] = "\"0123456789abcdef\"";

    if (fails(request, profile, source, fault))
        return;
    if (request->subject == NULL)
        api_set_user(request, request->provider, profile_subject(profile));

    /* Over what this caller sees, so that the tag tells nothing of a hidden field. */
    access_write_user(request->caller, profile, FIELDS_ALL, out);
    uint64_t hash = quick_hash(out->data, out->len, 0);
    hex_encode(tag + 1, &hash, sizeof(hash));
    tag[sizeof(tag) - 2] = '"';

    bool unchanged = known != NULL && (text_is(known, "*") || strstr(known, tag) != NULL);
    http_add_header(request->http, "ETag", tag);
    buf_puts(&request->http->reply_headers,
             unchanged ? "Cache-Control: private, no-cache\r\n"
                       : "Cache-Control: private, no-cache\r\nContent-Type: application/json\r\n");
    api_reply(request, unchanged ? 304 : 200);
}

/* Always sent, so that a proxy which copies it replaces whatever the client had put there. */
static void add_identity(struct api_request *request, const char *header, const char *text,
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

void present_identity(struct api_request *request, const struct profile *profile,
                      enum source source, const struct fault *fault)
{
    struct buf text = {0};

    /* To a proxy, 401 is what says "log in". */
    if (fault_is_refusal(profile ? profile->refusal : fault->code)) {
        describe_source(request, profile, source);
        api_refuse(request, FAULT_INVALID_USER_TOKEN,
                   "The session's user is gone, or has withdrawn consent. They have to log in.");
        return;
    }
    if (fails(request, profile, source, fault))
        return;

    access_write_user(request->caller, profile,
                      BIT(FIELD_NICKNAME) | BIT(FIELD_EMAIL) | BIT(FIELD_GROUPS), &text);

    json_t *user = json_read(text.data, text.len, JSON_READ_LENIENT, NULL);
    add_identity(request, "X-User-Id", json_get_text(user, "id"), SIZE_MAX);
    add_identity(request, "X-User-Provider", request->provider->name, SIZE_MAX);
    add_identity(request, "X-User-Nickname", json_get_text(user, "nickname"), IDENTITY_TEXT_MAX);
    add_identity(request, "X-User-Email", json_get_text(user, "email"), IDENTITY_TEXT_MAX);
    add_groups(request, json_object_get(user, "groups"));
    json_decref(user);
    buf_free(&text);

    http_add_header(request->http, "Cache-Control", "no-store");
    api_reply(request, 200);
}
