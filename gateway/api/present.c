#include "gateway/api/present.h"

#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

/* nginx reads an upstream's headers into one page, and fails the request if they do not fit. */
enum { IDENTITY_TEXT_MAX = 512, IDENTITY_GROUPS_MAX = 1536 };

/* RFC 9211. */
static void describe_source(struct visit *visit, const struct profile *profile, enum source source)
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
    struct buf *headers = &visit->http->reply_headers;
    bool bypassed = source == FROM_VENDOR && input_wants_no_cache(visit);

    visit->cache_result = bypassed ? "bypass" : sources[source].logged;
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

/* Ends the visit and returns true unless there is a user to show. */
static bool fails(struct visit *visit, const struct profile *profile, enum source source,
                  const struct fault *fault)
{
    struct fault refusal;

    describe_source(visit, profile, source);
    if (profile != NULL && profile->refusal == FAULT_NONE)
        return false;

    if (profile != NULL)
        fault_set_code(&refusal, profile->refusal);
    visit_fail(visit, profile ? &refusal : fault);
    return true;
}

void present_user(struct visit *visit, const struct profile *profile, enum source source,
                  const struct fault *fault)
{
    const char *known = visit->http->headers[HEADER_IF_NONE_MATCH];
    struct buf *out = visit_out(visit);
    char tag[] = "\"0123456789abcdef\"";

    if (fails(visit, profile, source, fault))
        return;
    if (visit->subject == NULL)
        visit_set_user(visit, visit->provider, profile_subject(profile));

    /* Over what this caller sees, so that the tag tells nothing of a hidden field. */
    access_write_user(visit->caller, profile, FIELDS_ALL, out);
    uint64_t hash = quick_hash(out->data, out->len, 0);
    hex_encode(tag + 1, &hash, sizeof(hash));
    tag[sizeof(tag) - 2] = '"';

    bool unchanged = known != NULL && (text_is(known, "*") || strstr(known, tag) != NULL);
    http_add_header(visit->http, "ETag", tag);
    buf_puts(&visit->http->reply_headers,
             unchanged ? "Cache-Control: private, no-cache\r\n"
                       : "Cache-Control: private, no-cache\r\nContent-Type: application/json\r\n");
    visit_reply(visit, unchanged ? 304 : 200);
}

/* Always sent, so that a proxy which copies it replaces whatever the client had put there. */
static void add_identity(struct visit *visit, const char *header, const char *text, size_t max_len)
{
    struct buf value = {0};

    percent_encode_unprintable(&value, text ? text : "", "");
    http_add_header(visit->http, header, value.len <= max_len ? buf_text(&value) : "");
    buf_free(&value);
}

static void add_groups(struct visit *visit, const json_t *groups)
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
    http_add_header(visit->http, "X-User-Groups", buf_text(&value));
    buf_free(&value);
}

void present_identity(struct visit *visit, const struct profile *profile, enum source source,
                      const struct fault *fault)
{
    struct buf text = {0};

    /* To a proxy, 401 is what says "log in". */
    if (fault_is_refusal(profile ? profile->refusal : fault->code)) {
        describe_source(visit, profile, source);
        visit_refuse(visit, FAULT_INVALID_USER_TOKEN,
                     "The session's user is gone, or has withdrawn consent. They have to log in.");
        return;
    }
    if (fails(visit, profile, source, fault))
        return;

    access_write_user(visit->caller, profile,
                      BIT(FIELD_NICKNAME) | BIT(FIELD_EMAIL) | BIT(FIELD_GROUPS), &text);

    json_t *user = json_read(text.data, text.len, JSON_READ_LENIENT, NULL);
    add_identity(visit, "X-User-Id", json_get_text(user, "id"), SIZE_MAX);
    add_identity(visit, "X-User-Provider", visit->provider->name, SIZE_MAX);
    add_identity(visit, "X-User-Nickname", json_get_text(user, "nickname"), IDENTITY_TEXT_MAX);
    add_identity(visit, "X-User-Email", json_get_text(user, "email"), IDENTITY_TEXT_MAX);
    add_groups(visit, json_object_get(user, "groups"));
    json_decref(user);
    buf_free(&text);

    http_add_header(visit->http, "Cache-Control", "no-store");
    visit_reply(visit, 200);
}
