/*
 * Stored values and cursors. No mutated value would decrypt, so the input is also encrypted here,
 * and given straight to each decoder.
 */
#include "gateway/sessions/session.h"
#include "gateway/tokens/grant.h"
#include "gateway/users/cursor.h"
#include "tests/fuzz/fixture.h"

static const struct config *config;
static const struct provider *provider;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    config = fixture_small_config();
    provider = &config->providers[0];
    return 0;
}

static void check_encryption(const char *data, size_t size)
{
    const struct keyring *ring = &config->keyring;
    struct buf encrypted = {0}, again = {0}, plain = {0};

    assert(record_open(ring, "key", data, size) == NULL);

    keyring_seal(ring, "key", data, size, &encrypted);
    assert(!keyring_open(ring, "kez", encrypted.data, encrypted.len, &plain) && plain.len == 0);

    struct record *record = record_open(ring, "key", encrypted.data, encrypted.len);
    assert((record != NULL) == (size >= 16));
    if (record != NULL) {
        record_seal(record, ring, "key", &again);
        assert(keyring_open(ring, "key", again.data, again.len, &plain));
        assert(plain.len == size && memcmp(plain.data, data, size) == 0);
    }

    uint64_t choice = quick_hash(data, size, 0);
    ((uint8_t *)encrypted.data)[choice / 8 % encrypted.len] ^= 1U << choice % 8;
    assert(!keyring_open(ring, "key", encrypted.data, encrypted.len, &plain));

    item_release(record);
    buf_free(&encrypted);
    buf_free(&again);
    buf_free(&plain);
}

/* The input is what follows the provider's scope. */
static void check_profile(const char *data, size_t size)
{
    struct buf stored = {0}, out = {0};

    buf_put_be64(&stored, provider->cache_fingerprint);
    buf_add(&stored, data, size);

    char *exact = memcpy(mem_alloc(stored.len), stored.data, stored.len);
    struct profile *profile = profile_decode(provider, exact, stored.len, TIME_MAX);
    if (profile != NULL) {
        profile_encode(profile, &out);
        assert(profile->refusal != FAULT_NONE || bufs_equal(&out, &stored));

        profile_is_fresh(profile, provider, clock_wall());
        profile_write_id(profile, &out);
        buf_truncate(&out, 0);
        profile_write(profile, (bitset)quick_hash(data, size, 0) & FIELDS_ALL, &out);
        assert(out.len <= profile->json_len + strlen("{}"));
    }
    item_release(profile);
    mem_free(exact);
    buf_free(&stored);
    buf_free(&out);
}

static void check_grant(const struct record *record)
{
    struct grant grant = {0};

    if (grant_read(&grant, record)) {
        assert(grant_end(&grant) >= 0 && grant_end(&grant) <= TIME_MAX);
        assert(fault_is_outage(grant.failure));
        assert(grant.sessions == NULL || json_is_object(grant.sessions));
    } else {
        assert(grant.tokens.access == NULL && grant.tokens.refresh == NULL);
    }
    grant_free(&grant);
}

static void check_session(const struct record *record)
{
    struct session *session = session_decode(record);

    if (session != NULL) {
        assert(subject_is_valid(session->subject) && text_is(session->provider, record->data + 8));
        assert(session->item.expires_at <= session->expires_at);
        assert((session_provider(session, config) != NULL) ==
               (session->app == provider->app && text_is(session->provider, "web")));
    }
    item_release(session);
}

/* The input as a cursor is refused; as a position, it comes back, and only for the same query. */
static void check_cursor(const uint8_t *data, size_t size)
{
    static struct query query, other = {.sort = "-created_at"};
    static struct cursor cursor = {.count = 1};
    char *text = fixture_text(data, size);
    struct position position = {.asked = size & 1, .ended = size & 2};
    struct buf written = {0};

    cursor.query = &query;
    cursor.providers[0] = provider;
    assert(!cursor_read(&cursor, &config->keyring, text));

    memcpy(&position, data, MIN(size, offsetof(struct position, token)));
    position.token = position.page_size > 0 && text[0] != '\0' ? text : NULL;
    cursor.positions[0] = position;
    cursor_write(&cursor, &config->keyring, &written);
    assert(text_only(written.data, TEXT_ALNUM "-_"));

    struct position *read = memset(cursor.positions, 0, sizeof(position));
    assert(cursor_read(&cursor, &config->keyring, written.data));
    assert(read->offset == position.offset && read->total == position.total &&
           read->page_start == position.page_start && read->last_seen == position.last_seen &&
           read->asked == position.asked && read->ended == position.ended);
    assert(position.ended ||
           (read->trailing == position.trailing && read->page_size == position.page_size &&
            (position.token ? text_is(read->token, text) : read->token == NULL)));

    cursor.query = &other;
    assert(!cursor_read(&cursor, &config->keyring, written.data));
    cursor.query = &query;
    buf_puts(&written, text);
    assert(cursor_read(&cursor, &config->keyring, written.data) == (text[0] == '\0'));

    pool_free(&cursor.tokens);
    buf_free(&written);
    mem_free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct record *record = record_new(data, size, TIME_MAX);

    check_encryption((const char *)data, size);
    check_profile((const char *)data, size);
    check_grant(record);
    check_session(record);
    check_cursor(data, size);
    item_release(record);
    return 0;
}
