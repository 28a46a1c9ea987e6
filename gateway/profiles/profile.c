/*
 * A profile is one allocation: the struct, an index of the JSON's members, the JSON, and the
 * subject. Each entry of the index holds the offset at which a member ends, above FIELD_BITS bits
 * that name its field. Leaving fields out of a reply is then a matter of copying slices.
 *
 * The index is not stored. In Redis (format 1, see docs/storage.md) a profile is:
 *
 *     fingerprint (8) | fetched_at (8) | fresh_until (8) | kind (1) | subject | NUL | JSON
 */
#include "gateway/profiles/profile.h"

enum { HEADER_SIZE = 25, MEMBERS_MAX = 64, FIELD_BITS = 6 };
enum { KIND_USER = 'u', KIND_NOT_FOUND = 'n', KIND_NO_CONSENT = 'c' };

static const char *json_of(const struct profile *profile)
{
    return (const char *)(profile->members + profile->member_count);
}

const char *profile_subject(const struct profile *profile)
{
    return json_of(profile) + profile->json_len;
}

/* Returns the position just past the string that starts at `c`. */
static const char *skip_string(const char *c, const char *end)
{
    for (c++; c < end && *c != '"'; c++)
        c += *c == '\\';
    return c < end ? c + 1 : end;
}

/*
 * The JSON comes from user_write(), so it has no white space between members. A member that only a
 * later release knows is indexed as FIELD_COUNT.
 */
static size_t index_members(const char *json, size_t len, uint32_t members[MEMBERS_MAX])
{
    const char *c = json + 1, *end = json + len - 1;
    size_t count = 0;

    while (c < end && count < MEMBERS_MAX) {
        const char *name = c + 1;

        c = skip_string(c, end);
        enum field field = c > name ? field_named(name, (size_t)(c - 1 - name)) : FIELD_COUNT;

        for (int depth = 0; c < end && (*c != ',' || depth > 0);) {
            depth += (*c == '{' || *c == '[') - (*c == '}' || *c == ']');
            c = *c == '"' ? skip_string(c, end) : c + 1;
        }
        members[count++] = (uint32_t)(c - json) << FIELD_BITS | field;
        c++;
    }
    return count;
}

/* Whether the field is there with a value that does not end with this JSON text. */
static bool has_other_value(const struct profile *profile, enum field field, const char *value)
{
    size_t len = strlen(value);

    for (size_t i = 0; i < profile->member_count; i++) {
        size_t end = profile->members[i] >> FIELD_BITS;

        if ((profile->members[i] & (BIT(FIELD_BITS) - 1)) == field)
            return end < len || memcmp(json_of(profile) + end - len, value, len) != 0;
    }
    return false;
}

static struct profile *profile_new(const struct provider *provider, const char *subject,
                                   const char *json, size_t len)
{
    uint32_t members[MEMBERS_MAX];
    bool indexable = len >= 2 && len < 1U << (32 - FIELD_BITS);
    size_t count = indexable ? index_members(json, len, members) : 0;
    size_t subject_size = strlen(subject) + 1;
    struct profile *profile =
        item_new(sizeof(*profile) + count * sizeof(*members) + len + subject_size, 0);

    profile->fingerprint = provider->cache_fingerprint;
    profile->json_len = (uint32_t)len;
    profile->member_count = (uint8_t)count;
    memcpy(profile->members, members, count * sizeof(*members));
    memcpy(profile->members + count, json, len);
    memcpy((char *)(profile->members + count) + len, subject, subject_size);
    profile->inactive = has_other_value(profile, FIELD_STATUS, "\":\"active\"");
    profile->email_unverified = has_other_value(profile, FIELD_EMAIL_VERIFIED, ":true");
    return profile;
}

struct profile *profile_from_user(const struct provider *provider, json_t *user)
{
    struct buf json = {0};

    buf_reserve(&json, 500);
    user_write(&json, provider->name, user);

    struct profile *profile =
        profile_new(provider, json_get_text(user, "subject"), json.data, json.len);
    buf_free(&json);
    return profile;
}

struct profile *profile_from_refusal(const struct provider *provider, enum fault_code refusal)
{
    struct profile *profile = profile_new(provider, "", "", 0);

    profile->refusal = (uint8_t)refusal;
    return profile;
}

static int64_t time_to_live(const struct profile *profile, const struct provider *provider)
{
    return profile->refusal ? MIN(provider->config->cache.not_found_ttl, provider->profile_ttl)
                            : provider->profile_ttl;
}

int64_t profile_stale_time(const struct provider *provider)
{
    return MAX(provider->config->cache.stale_if_error, provider->config->cache.session_grace);
}

void profile_set_lifetime(struct profile *profile, const struct provider *provider,
                          int64_t fetched_at, int64_t fresh_limit, int64_t stale_limit)
{
    int64_t ttl = time_to_live(profile, provider);
    int64_t stale = profile->refusal || ttl == 0 ? 0 : profile_stale_time(provider);

    profile->fetched_at = fetched_at;
    profile->fresh_until = MIN(fetched_at + ttl, fresh_limit ? fresh_limit : INT64_MAX);
    profile->item.expires_at =
        MIN(profile->fresh_until + stale, stale_limit ? stale_limit : INT64_MAX);
}

bool profile_is_fresh(const struct profile *profile, const struct provider *provider, int64_t now)
{
    return profile != NULL && profile->fingerprint == provider->cache_fingerprint &&
           now < profile->fresh_until &&
           now - time_to_live(profile, provider) < profile->fetched_at;
}

bool profile_equal(const struct profile *a, const struct profile *b)
{
    return a->refusal == b->refusal && a->json_len == b->json_len &&
           memcmp(json_of(a), json_of(b), a->json_len) == 0;
}

void profile_write(const struct profile *profile, bitset fields, struct buf *out)
{
    const char *json = json_of(profile);
    size_t start = 0;

    if (fields == FIELDS_ALL) {
        buf_add(out, json, profile->json_len);
        return;
    }

    /* A member's text starts with the `{` or `,` before it. The first, `id`, is never hidden. */
    for (size_t i = 0; i < profile->member_count; i++) {
        size_t end = profile->members[i] >> FIELD_BITS;

        if (i == 0 || (fields & BIT(profile->members[i] & (BIT(FIELD_BITS) - 1))))
            buf_add(out, json + start, end - start);
        start = end;
    }
    buf_puts(out, start > 0 ? "}" : "{}");
}

void profile_write_id(const struct profile *profile, struct buf *out)
{
    size_t start = strlen("{\"id\":"),
           end = profile->member_count ? profile->members[0] >> FIELD_BITS : 0;

    if (end > start)
        buf_add(out, json_of(profile) + start, end - start);
}

void profile_encode(const struct profile *profile, struct buf *out)
{
    const char *subject = profile_subject(profile);

    buf_reserve(out, HEADER_SIZE + strlen(subject) + 1 + profile->json_len);
    buf_put_be64(out, profile->fingerprint);
    buf_put_be64(out, (uint64_t)profile->fetched_at);
    buf_put_be64(out, (uint64_t)profile->fresh_until);
    buf_putc(out, (char)(profile->refusal == FAULT_NONE             ? KIND_USER
                         : profile->refusal == FAULT_USER_NOT_FOUND ? KIND_NOT_FOUND
                                                                    : KIND_NO_CONSENT));
    buf_add(out, subject, strlen(subject) + 1);
    buf_add(out, json_of(profile), profile->json_len);
}

struct profile *profile_decode(const struct provider *provider, const char *data, size_t len,
                               int64_t expires_at)
{
    const char *subject_end =
        len > HEADER_SIZE ? memchr(data + HEADER_SIZE, 0, len - HEADER_SIZE) : 0;
    struct profile *profile;

    if (subject_end == NULL || read_be64(data) != provider->cache_fingerprint)
        return NULL;

    switch (data[HEADER_SIZE - 1]) {
    case KIND_USER:
        profile = profile_new(provider, data + HEADER_SIZE, subject_end + 1,
                              (size_t)(data + len - subject_end - 1));
        break;
    case KIND_NOT_FOUND:
        profile = profile_from_refusal(provider, FAULT_USER_NOT_FOUND);
        break;
    case KIND_NO_CONSENT:
        profile = profile_from_refusal(provider, FAULT_CONSENT_REQUIRED);
        break;
    default:
        return NULL;
    }

    profile->fetched_at = (int64_t)read_be64(data + 8);
    profile->fresh_until = (int64_t)read_be64(data + 16);
    profile->item.expires_at = expires_at;
    return profile;
}
