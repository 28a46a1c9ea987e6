#include "gateway/sessions/session.h"

#include <stdlib.h>

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/sessions/extend.h"
#include "gateway/sessions/vendor_session.h"
#include "gateway/store/invalidation.h"
#include "gateway/tokens/grant.h"

/* Bounds the harm if a replica ends a session and dies before it has told the others. */
#define RECHECK_AFTER SECONDS(30)

/* Release 0.1.0 had one provider type without grants, and its sessions lasted a day at most. */
#define UNLISTED_LIFETIME_MAX DAYS(2)

/* The letters that stand for each enum grant_kind in a record. */
static const char grant_letters[] = "nos";

struct session_check {
    struct config *config;
    struct flight *flight;
    bool uses_memory;
    char hash[TOKEN_HASH_SIZE];
    struct session *session;
};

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

/* Why this record, which may be NULL, is no session. */
static enum fault_code refusal_in(const struct record *record)
{
    for (enum fault_code code = 0; record != NULL && code < FAULT_COUNT; code++) {
        if (fault_is_refusal(code) && text_is(record->data, fault_name(code)))
            return code;
    }
    return FAULT_INVALID_USER_TOKEN;
}

/*
 * The sessions' copies in memory cannot be found from the user. So this key is dropped from memory
 * instead, and find_in_memory() looks for that.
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

/* The copy in memory, held; or NULL. The caller checks its age. */
static struct session *find_in_memory(const struct config *config, const char *hash)
{
    struct key key;
    struct session *session = memory_get(key_for_session(&key, hash));
    const struct provider *provider;

    if (session == NULL || !session->in_format_1 || session->grant.kind != GRANT_NONE)
        return session;

    provider = session_provider(session, config);
    if (provider != NULL &&
        memory_unchanged(key_in_app(&key, KEY_UNLISTED_ENDED_AT, provider, session->subject),
                         session->generation))
        return session;
    item_release(session);
    return NULL;
}

static bool is_within_grace(const struct session *session, const struct config *config)
{
    return config->cache.session_grace > 0 &&
           clock_wall() < session->recheck_at + config->cache.session_grace;
}

struct session *session_get_cached(const struct config *config, const char *token)
{
    char hash[TOKEN_HASH_SIZE];
    struct session *session = find_in_memory(config, hash_token(hash, token));

    if (session == NULL || (invalidation_is_current() ? clock_wall() < session->recheck_at
                                                      : is_within_grace(session, config)))
        return session;
    item_release(session);
    return NULL;
}

static void check_free(struct session_check *check)
{
    config_release(check->config);
    item_release(check->session);
    mem_free(check);
}

static void fail(struct session_check *check, enum fault_code code)
{
    struct fault fault;

    /* The copy in memory is dropped, or session_grace could accept it in a later outage. */
    if (code != FAULT_STORE_UNAVAILABLE)
        table_remove(memory_table(), flight_key(check->flight), NULL);
    fault_set_code(&fault, code);
    flight_fail(check->flight, &fault);
    check_free(check);
}

static void fail_without_store(struct session_check *check)
{
    struct session *known = check->uses_memory ? find_in_memory(check->config, check->hash) : NULL;

    if (known != NULL && is_within_grace(known, check->config)) {
        flight_complete(check->flight, known, FROM_STALE);
        check_free(check);
    } else {
        fail(check, FAULT_STORE_UNAVAILABLE);
    }
    item_release(known);
}

/* Its record is deleted, so that it stays ended if a late refresh should store its grant again. */
static void fail_as_ended(struct session_check *check)
{
    session_delete(check->hash, STORE_RETRY, NULL, NULL);
    fail(check, FAULT_INVALID_USER_TOKEN);
}

static void succeed(struct session_check *check)
{
    struct session *session = check->session;

    session->generation = flight_generation(check->flight);
    session->recheck_at = clock_wall() + RECHECK_AFTER;
    session->item.expires_at =
        MIN(session->expires_at, session->recheck_at + check->config->cache.session_grace);
    if (check->uses_memory)
        memory_put(flight_key(check->flight), session, session->generation);
    flight_complete(check->flight, session, FROM_REDIS);
    check_free(check);
}

static void follow_grant(struct session_check *check, const struct grant *grant)
{
    struct session *session = check->session;
    int64_t end = session_end_on(grant, session->hash);

    if (session->in_format_1)
        end = MIN(end, session->expires_at);
    /* The store failed after a refresh, or a login has brought a shared grant newer tokens. */
    if (end > session->expires_at && check->uses_memory)
        sessions_extend(session_provider(session, check->config), session->subject, grant, NULL,
                        NULL);
    session->expires_at = end;
}

static void on_grant(void *arg, const struct lookup *lookup)
{
    struct session_check *check = arg;
    struct grant grant = {0};

    if (lookup->failed) {
        fail_without_store(check);
    } else if (grant_read(&grant, lookup->record) &&
               session_end_on(&grant, check->hash) > clock_wall()) {
        follow_grant(check, &grant);
        succeed(check);
    } else {
        fail_as_ended(check);
    }
    grant_free(&grant);
}

static void on_unlisted_ended_at(void *arg, const struct lookup *lookup)
{
    struct session_check *check = arg;

    if (lookup->failed)
        fail_without_store(check);
    else if (lookup->record != NULL &&
             lookup->record->written_at + CLOCK_SKEW_MS >= check->session->created_at)
        fail_as_ended(check);
    else
        succeed(check);
}

static void ignore_record(void *arg, const struct lookup *lookup)
{
}

/*
 * While encryption keys are rotated, a record moves to the new key when it is read. What leads to a
 * session has to move with it, or the session could no longer be found and ended.
 */
static void move_along(const struct session *session, const struct provider *provider)
{
    struct key key;

    store_get(key_in_app(&key, KEY_SESSION_INDEX, provider, session->subject), 0, ignore_record,
              NULL);
    if (session->vendor_session[0] != '\0')
        vendor_session_find(provider, session->vendor_session, ignore_record, NULL);
}

static void on_record(void *arg, const struct lookup *lookup)
{
    struct session_check *check = arg;
    struct session *session = check->session = session_decode(lookup->record);
    const struct provider *provider = session ? session_provider(session, check->config) : NULL;
    struct key key;

    if (lookup->failed) {
        fail_without_store(check);
        return;
    }
    if (provider == NULL) {
        fail(check, refusal_in(lookup->record));
        return;
    }

    enum grant_kind kind =
        session->in_format_1 && grants_are_kept(provider) ? GRANT_SHARED : session->grant.kind;
    memcpy(session->hash, check->hash, sizeof(session->hash));
    session->grant = grant_id_of(kind, session->subject, session->hash);

    if (check->config->keyring.count > 1)
        move_along(session, provider);

    if (kind != GRANT_NONE)
        store_get(grant_id_key(&session->grant, provider, session->subject, &key), 0, on_grant,
                  check);
    else if (session->in_format_1)
        store_get(key_in_app(&key, KEY_UNLISTED_ENDED_AT, provider, session->subject), 0,
                  on_unlisted_ended_at, check);
    else
        succeed(check);
}

static void check_session(struct config *config, const char *hash, bool uses_memory,
                          outcome_fn *done, void *arg)
{
    struct key key;
    struct flight_options options = {
        .key = key_for_session(&key, hash),
        .variant = config->serial,
        .unshared = !uses_memory,
    };
    struct flight *flight = flight_join(&options, done, arg);

    if (flight == NULL)
        return;

    struct session_check *check = NEW(struct session_check);
    check->config = config_hold(config);
    check->flight = flight;
    check->uses_memory = uses_memory;
    text_copy(check->hash, sizeof(check->hash), hash);
    store_get(key.text, 0, on_record, check);
}

void session_read(struct config *config, const char *token, outcome_fn *done, void *arg)
{
    char hash[TOKEN_HASH_SIZE];

    check_session(config, hash_token(hash, token), true, done, arg);
}

void session_inspect(struct config *config, const char *hash, outcome_fn *done, void *arg)
{
    check_session(config, hash, false, done, arg);
}
