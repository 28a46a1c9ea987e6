#include "gateway/sessions/session.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/store/invalidation.h"
#include "gateway/store/keys.h"

/* Bounds the harm if news of a logout is lost with the replica that was to send it. */
#define IN_MEMORY_FOR SECONDS(30)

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

struct session *session_get_cached(const char *token)
{
    char hash[TOKEN_HASH_SIZE];
    struct key key;

    return invalidation_is_current() ? memory_get(key_for_session(&key, hash_token(hash, token)))
                                     : NULL;
}

/* Stored, format 1: app (8) | provider NUL | subject NUL. */
void session_store(const char *token_hash, const struct provider *provider, const char *subject,
                   int64_t expires_at, stored_fn *done, void *arg)
{
    struct buf data = {0};
    struct key key;

    buf_put_be64(&data, provider->app);
    buf_add(&data, provider->name, strlen(provider->name) + 1);
    buf_add(&data, subject, strlen(subject) + 1);
    store_put(&(struct store_write){key_for_session(&key, token_hash), &data, expires_at}, done,
              arg);
    buf_free(&data);
}

void session_delete_all(json_t *hashes)
{
    const char *hash;
    json_t *value;
    struct key key;

    json_object_foreach (hashes, hash, value)
        store_delete(key_for_session(&key, hash), STORE_RETRY, NULL, NULL);
}

struct session *session_decode(const struct record *record)
{
    if (record == NULL || record->len <= sizeof(uint64_t))
        return NULL;

    const char *provider = record->data + sizeof(uint64_t);
    const char *subject = provider + strlen(provider) + 1;
    if (subject >= record->data + record->len || !subject_is_valid(subject))
        return NULL;

    size_t size = (size_t)(subject - provider) + strlen(subject) + 1;
    struct session *session = item_new(sizeof(*session) + size,
                                       MIN(record->item.expires_at, clock_wall() + IN_MEMORY_FOR));

    session->expires_at = record->item.expires_at;
    session->app = read_be64(record->data);
    session->subject = session->provider + (subject - provider);
    memcpy(session->provider, provider, size);
    return session;
}

static void on_record(void *flight, const struct lookup *lookup)
{
    struct session *session = session_decode(lookup->record);
    struct fault fault;

    if (session == NULL) {
        fault_set_code(&fault, lookup->failed ? FAULT_STORE_UNAVAILABLE : FAULT_INVALID_USER_TOKEN);
        flight_fail(flight, &fault);
        return;
    }
    memory_put(flight_key(flight), session, flight_generation(flight));
    flight_complete(flight, session, FROM_REDIS);
    item_release(session);
}

void session_read(const char *token, outcome_fn *done, void *arg)
{
    char hash[TOKEN_HASH_SIZE];
    struct key key;
    struct flight_options plan = {.key = key_for_session(&key, hash_token(hash, token))};
    struct flight *flight = flight_join(&plan, done, arg);

    if (flight != NULL)
        store_get(key.text, 0, on_record, flight);
}
