#include "gateway/sessions/session.h"

#include <stdlib.h>

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

/* Release 0.1.0 had one provider type without grants, and its sessions lasted a day at most. */
#define UNLISTED_LIFETIME_MAX DAYS(2)

/* The letters that stand for each enum grant_kind in a record. */
static const char grant_letters[] = "nos";

void session_make_token(char token[SESSION_TOKEN_SIZE])
{
    uint8_t secret[32];
    struct buf text = {0};

    random_bytes(secret, sizeof(secret));
    buf_puts(&text, SESSION_PREFIX);
    base64_encode(&text, secret, sizeof(secret), BASE64_URL);
    text_copy(token, SESSION_TOKEN_SIZE, text.data);
    buf_free(&text);
    explicit_bzero(secret, sizeof(secret));
}

bool is_session_token(const char *token)
{
    return text_starts(token, SESSION_PREFIX) && strlen(token) == SESSION_TOKEN_SIZE - 1;
}

const struct provider *session_provider(const struct session *session, const struct config *config)
{
    const struct provider *provider =
        config_provider(config, session->provider, strlen(session->provider));

    return provider != NULL && provider->app == session->app ? provider : NULL;
}

static void put_text(struct buf *data, const char *text)
{
    buf_puts(data, text ? text : "");
    buf_putc(data, '\0');
}

/*
 * Format 1 is app (8) | provider NUL | subject NUL. Format 2 goes on with the grant's letter NUL |
 * time of the login NUL | caller NUL | vendor's session NUL, which release 0.1.0 does not look at.
 */
void session_store(const struct new_session *session, stored_fn *done, void *arg)
{
    struct buf data = {0};
    struct key key;

    buf_put_be64(&data, session->provider->app);
    put_text(&data, session->provider->name);
    put_text(&data, session->subject);
    put_text(&data, (char[]){grant_letters[session->grant_kind], '\0'});
    buf_printf(&data, "%lld%c", (long long)clock_wall(), '\0');
    put_text(&data, session->caller);
    put_text(&data, session->vendor_session);
    store_put(
        &(struct store_write){key_for_session(&key, session->hash), &data, session->expires_at},
        done, arg);
    buf_free(&data);
}

/* The text at `*at`, which then moves past it. At `end` there is an empty one. */
static const char *take_text(const char **at, const char *end)
{
    const char *text = *at;

    *at = MIN(text + strlen(text) + 1, end);
    return text;
}

struct session *session_decode(const struct record *record)
{
    if (record == NULL || record->len <= sizeof(uint64_t))
        return NULL;

    size_t len = record->len - sizeof(uint64_t);
    struct session *session = item_new(sizeof(*session) + len + 1, 0);
    const char *at = memcpy(session->texts, record->data + sizeof(uint64_t), len), *end = at + len;

    session->app = read_be64(record->data);
    session->expires_at = record->item.expires_at;
    session->provider = take_text(&at, end);
    session->subject = take_text(&at, end);

    const char *letter = take_text(&at, end), *kind = strchr(grant_letters, letter[0]);
    session->in_format_1 = letter[0] == '\0';
    session->created_at =
        session->in_format_1 ? record->written_at : strtoll(take_text(&at, end), NULL, 10);
    session->caller = take_text(&at, end);
    session->vendor_session = take_text(&at, end);

    if (kind == NULL || !subject_is_valid(session->subject)) {
        item_release(session);
        return NULL;
    }
    if (!session->in_format_1)
        session->grant.kind = (enum grant_kind)(kind - grant_letters);
    return session;
}

void session_delete(const char *hash, unsigned flags, stored_fn *done, void *arg)
{
    struct key key;

    store_delete(key_for_session(&key, hash), flags, done, arg);
}

void session_drop_from_memory(const char *hash)
{
    struct key key;

    memory_drop(key_for_session(&key, hash));
}

/* The record is replaced with the name of the fault, which no release takes for a session. */
void session_refuse(const char *hash, enum fault_code refusal, stored_fn *done, void *arg)
{
    struct buf data = {0};
    struct key key;

    buf_puts(&data, fault_name(refusal));
    store_put(&(struct store_write){key_for_session(&key, hash), &data, clock_wall() + DAYS(1),
                                    STORE_ANNOUNCE | STORE_DROP_FROM_MEMORY | STORE_RETRY},
              done, arg);
    buf_free(&data);
}

enum fault_code session_refusal_in(const struct record *record)
{
    for (enum fault_code code = 0; record != NULL && code < FAULT_COUNT; code++) {
        if (fault_is_refusal(code) && text_is(record->data, fault_name(code)))
            return code;
    }
    return FAULT_INVALID_USER_TOKEN;
}

/*
 * The sessions' copies in memory cannot be found from the user. So this key is dropped from memory
 * instead, and check.c looks for that.
 */
void session_end_unlisted(const struct provider *provider, const char *subject, stored_fn *done,
                          void *arg)
{
    struct buf data = {0};
    struct key key;

    buf_putc(&data, '1');
    store_put(&(struct store_write){key_in_app(&key, KEY_UNLISTED_ENDED_AT, provider, subject),
                                    &data, clock_wall() + UNLISTED_LIFETIME_MAX,
                                    STORE_ANNOUNCE | STORE_DROP_FROM_MEMORY},
              done, arg);
    buf_free(&data);
}
