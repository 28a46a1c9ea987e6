#include "gateway/sessions/check.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/sessions/extend.h"
#include "gateway/sessions/vendor_session.h"
#include "gateway/store/invalidation.h"

/* Bounds the harm if a replica ends a session and dies before it has told the others. */
#define RECHECK_AFTER SECONDS(30)

struct session_check {
    struct config *config;
    struct flight *flight;
    bool uses_memory;
    char hash[TOKEN_HASH_SIZE];
    struct session *session;
};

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
        fail(check, session_refusal_in(lookup->record));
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
