#include "gateway/sessions/login.h"

#include "gateway/base/clock.h"
#include "gateway/profiles/cache.h"
#include "gateway/sessions/session.h"
#include "gateway/sessions/user_grant.h"
#include "gateway/store/keys.h"
#include "gateway/store/lock.h"
#include "gateway/tokens/call.h"
#include "gateway/tokens/grant.h"

/* Of one user, where a grant lists them. One more ends the oldest. */
enum { SESSIONS_MAX = 500 };

struct login {
    const struct provider *provider;
    json_t *body;
    char token[SESSION_TOKEN_SIZE];
    char hash[TOKEN_HASH_SIZE];
    struct fetch_start start;

    bool code_spent;
    char *subject;
    struct grant fresh; /* of this login alone */
    struct profile *profile;
    struct lock *lock;

    struct login_outcome outcome;
    login_fn *done;
    void *arg;
};

static void finish(struct login *login)
{
    lock_release(login->lock);
    login->done(login->arg, &login->outcome);
    grant_free(&login->fresh);
    item_release(login->profile);
    mem_free(login->subject);
    mem_free(login);
}

static void fail(struct login *login, const struct fault *fault)
{
    struct fault *own = &login->outcome.fault;

    *own = *fault;
    if (login->code_spent) {
        fault_set(own, fault_is_refusal(fault->code) ? FAULT_PROVIDER_ERROR : fault->code,
                  "The login failed after its code was spent, so it needs a new one. %.240s",
                  fault->detail);
        own->retry_after = fault->retry_after;
        memcpy(own->provider_message, fault->provider_message, sizeof(own->provider_message));
    }
    finish(login);
}

static void fail_to_store(struct login *login)
{
    struct fault fault;

    fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    fail(login, &fault);
}

static void on_profile_cached(void *arg, enum store_status status)
{
    struct login *login = arg;

    login->outcome.token = login->token;
    login->outcome.profile = login->profile;
    finish(login);
}

static void on_session_stored(void *arg, enum store_status status)
{
    struct login *login = arg;

    if (status != STORE_DONE) {
        fail_to_store(login);
        return;
    }
    profile_cache_offer(login->provider, login->profile, login->start, on_profile_cached, login);
}

static void store_session(void *arg, enum store_status grant_status)
{
    struct login *login = arg;

    if (grant_status != STORE_DONE) {
        fail_to_store(login);
        return;
    }
    session_store(login->hash, login->provider, profile_subject(login->profile),
                  login->outcome.expires_at, on_session_stored, login);
}

/* jansson keeps members in the order that they were added. */
static void make_room(json_t *sessions)
{
    const char *hash;
    json_t *expiry;
    struct key key;
    void *next;

    json_object_foreach_safe (sessions, next, hash, expiry) {
        if (json_integer_value(expiry) <= clock_wall())
            json_object_del(sessions, hash);
    }
    while (json_object_size(sessions) >= SESSIONS_MAX) {
        hash = json_object_iter_key(json_object_iter(sessions));
        store_delete(key_for_session(&key, hash), STORE_RETRY, NULL, NULL);
        json_object_del(sessions, hash);
    }
}

static void on_earlier_grant(void *arg, const struct lookup *lookup)
{
    struct login *login = arg;
    struct grant earlier = {0}, *grant = &login->fresh;
    struct key key;

    if (lookup->failed) {
        fail_to_store(login);
        return;
    }

    grant_read(&earlier, lookup->record);
    grant->sessions = earlier.sessions ? json_incref(earlier.sessions) : json_object();
    make_room(grant->sessions);
    json_object_set_new(grant->sessions, login->hash, json_integer(login->outcome.expires_at));

    /* Some vendors give a refresh token at the first consent only. */
    if (grant->tokens.refresh == NULL && earlier.refresh_sent_at == 0) {
        grant->tokens.refresh = mem_strdup(earlier.tokens.refresh);
        grant->tokens.refresh_expires_at = earlier.tokens.refresh_expires_at;
    }
    grant_free(&earlier);

    grant_store(grant, key_for_grant(&key, login->provider, profile_subject(login->profile)),
                STORE_RETRY, store_session, login);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct login *login = arg;
    struct key key;

    login->lock = lock;
    if (lock == NULL)
        fail(login, fault);
    else
        store_get(key_for_grant(&key, login->provider, profile_subject(login->profile)), 0,
                  on_earlier_grant, login);
}

static void on_user(void *arg, struct result *result)
{
    struct login *login = arg;
    const struct provider *provider = login->provider;
    int64_t ends_at = grant_end(&login->fresh);
    struct key key;

    if (result->fault.code != FAULT_NONE) {
        fail(login, &result->fault);
        return;
    }

    login->profile = profile_from_user(provider, result->user);
    profile_set_lifetime(login->profile, provider, login->start.time,
                         login->fresh.tokens.expires_at, ends_at);
    login->outcome.expires_at =
        provider->session_ttl ? MIN(ends_at, clock_wall() + provider->session_ttl) : ends_at;

    if (grants_are_kept(provider))
        lock_acquire(key_for_grant(&key, provider, profile_subject(login->profile)),
                     renewal_duration(provider), on_locked, login);
    else
        store_session(login, STORE_DONE);
}

static void on_tokens(void *arg, struct result *result)
{
    struct login *login = arg;

    if (result->fault.code != FAULT_NONE) {
        fail(login, &result->fault);
        return;
    }

    login->code_spent = true;
    login->subject = mem_strdup(result->subject);
    grant_take_tokens(&login->fresh, &result->tokens);

    struct operation op = {
        .kind = OP_READ_TOKEN,
        .subject = login->subject,
        .user_token = login->fresh.tokens.access,
    };
    if (result->user != NULL)
        on_user(login, result);
    else
        call_as_app(&(struct vendor_call){login->provider, op, CALL_AFTER_LOGIN}, on_user, login);
}

static void on_store_checked(void *arg, const char *problem)
{
    struct login *login = arg;

    if (problem != NULL) {
        fault_set(&login->outcome.fault, FAULT_STORE_UNAVAILABLE,
                  "The store cannot take a session now. The code was not used: try it again.");
        finish(login);
        return;
    }

    login->start = profile_cache_start_fetch();
    call_as_app(&(struct vendor_call){login->provider, {.kind = OP_LOGIN, .body = login->body}},
                on_tokens, login);
}

void login_start(const struct provider *provider, json_t *body, login_fn *done, void *arg)
{
    struct login *login = NEW(struct login);
    struct key key;

    login->provider = provider;
    login->body = body;
    login->done = done;
    login->arg = arg;
    session_make_token(login->token);
    store_check_writable(key_for_session(&key, hash_token(login->hash, login->token)),
                         on_store_checked, login);
}
