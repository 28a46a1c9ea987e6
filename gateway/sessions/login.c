/* The design is described in login.h. A login goes from the bottom of this file to the top. */
#include "gateway/sessions/login.h"

#include "gateway/base/clock.h"
#include "gateway/sessions/any_grant.h"
#include "gateway/sessions/extend.h"
#include "gateway/sessions/logout.h"
#include "gateway/sessions/shared_grant.h"
#include "gateway/sessions/vendor_session.h"
#include "gateway/store/replicas.h"

/* How long refreshes may extend a session, where the provider has no session_ttl. */
#define EXTENSION_MAX DAYS(30)

enum { REPLICAS_POLL_MS = 20, REPLICAS_POLLS_MAX = 100 };

struct login {
    const struct provider *provider;
    const struct caller *caller;
    json_t *body;
    char token[SESSION_TOKEN_SIZE];
    char hash[TOKEN_HASH_SIZE];
    int polls;
    struct fetch_start start;

    bool code_spent;
    char *subject; /* as the token reply names it, if it does */
    char *vendor_session;
    json_t *claims;
    struct grant grant;

    struct profile *profile;      /* what the login has shown of its user */
    struct profile *in_directory; /* under a directory's `login:`, the user; else NULL */
    int64_t breadth;
    struct user_grant stored_as;
    size_t pending; /* of the last steps, which run side by side */

    struct login_outcome outcome;
    login_fn *done;
    void *arg;
};

static int64_t session_end(const struct login *login)
{
    return session_end_on(&login->grant, login->hash);
}

static struct profile *session_user(const struct login *login)
{
    return login->in_directory ? login->in_directory : login->profile;
}

static void finish(struct login *login)
{
    login->done(login->arg, &login->outcome);
    grant_free(&login->grant);
    item_release(login->profile);
    item_release(login->in_directory);
    json_decref(login->claims);
    mem_free(login->subject);
    mem_free(login->vendor_session);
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

    /* A write that has failed may have reached Redis all the same. Nobody has the token. */
    logout_start(login->provider, login->stored_as.subject,
                 &(struct logout_filter){.hash = login->hash}, 0, NULL, NULL);
    fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    fail(login, &fault);
}

/* The session exists by now, so none of the last steps can fail the login. */
static void on_last_step(void *arg, enum store_status status)
{
    struct login *login = arg;

    if (--login->pending > 0)
        return;
    login->outcome.token = login->token;
    login->outcome.expires_at = session_end(login);
    login->outcome.profile = session_user(login);
    finish(login);
}

static void on_excess_ended(void *login, const struct fault *fault, size_t count)
{
    on_last_step(login, STORE_DONE);
}

/* `answers_reads` says whether a read by id would show what this login has. */
static void cache_profile(struct login *login, bool answers_reads)
{
    struct profile_key by_id = {login->provider, PROFILE_BY_ID, login->stored_as.subject};
    struct profile_key by_grant = user_grant_profile_key(&login->stored_as);

    login->pending++;
    if (grants_show_users(login->provider)) {
        login->pending++;
        profile_cache_offer(&by_grant, login->profile, login->start, on_last_step, login);
    }

    /* What is cached under the id may be the refusal from before this login. */
    if (answers_reads || provider_can(login->provider, OP_READ))
        profile_cache_offer(&by_id, session_user(login), login->start, on_last_step, login);
    else
        profile_cache_remove(&by_id, STORE_SHORT_TIMEOUT | STORE_RETRY, on_last_step, login);
}

static void on_indexed(void *arg, const struct user_logins *logins)
{
    struct login *login = arg;

    if (logins == NULL) {
        fail_to_store(login);
        return;
    }
    cache_profile(login, any_grant_prefers(logins, login->hash));
    if (json_object_size(logins->entries) > SESSIONS_MAX) {
        login->pending++;
        logout_excess(login->provider, login->stored_as.subject, on_excess_ended, login);
    }
}

static void on_findable(void *arg, enum store_status status)
{
    struct login *login = arg;
    enum grant_kind kind = login->stored_as.id.kind;
    /* A grant answers reads by id for as long as it lasts, even when session_ttl is over. */
    int64_t needed_until = kind == GRANT_OWN ? grant_end(&login->grant) : session_end(login);

    if (status != STORE_DONE)
        fail_to_store(login);
    else if (kind == GRANT_SHARED)
        cache_profile(login, true);
    else
        session_index_update(
            login->provider, login->stored_as.subject,
            json_pack("{s:o}", login->hash, index_entry_new(needed_until, login->breadth)),
            on_indexed, login);
}

static void on_session_stored(void *arg, enum store_status status)
{
    struct login *login = arg;

    if (status == STORE_DONE && login->vendor_session != NULL)
        vendor_session_remember(login->provider, login->vendor_session, login->stored_as.subject,
                                session_end(login), on_findable, login);
    else
        on_findable(login, status);
}

static void on_grant_stored(void *arg, enum store_status status)
{
    struct login *login = arg;
    struct new_session session = {
        .hash = login->hash,
        .provider = login->provider,
        .subject = login->stored_as.subject,
        .caller = login->caller->name,
        .vendor_session = login->vendor_session,
        .grant_kind = login->stored_as.id.kind,
        .expires_at = session_end(login),
    };

    if (status == STORE_DONE)
        session_store(&session, on_session_stored, login);
    else
        fail_to_store(login);
}

/* The latest that a new session may end, however often its grant is refreshed. */
static int64_t session_limit(const struct login *login)
{
    int64_t ttl = login->provider->session_ttl, now = clock_wall();

    return ttl != 0 ? now + ttl : MAX(grant_end(&login->grant), now + EXTENSION_MAX);
}

/*
 * A replica of release 0.1.0 would find no grant for a session that has its own, and refuse it. So
 * during a rolling upgrade, logins go on sharing one.
 */
static enum grant_kind choose_grant_kind(const struct provider *provider)
{
    if (!grants_are_kept(provider))
        return GRANT_NONE;
    return provider->one_grant_per_user || replicas_state() != REPLICAS_CURRENT ? GRANT_SHARED
                                                                                : GRANT_OWN;
}

static void store_grant(struct login *login)
{
    const char *subject = profile_subject(login->profile);
    enum grant_kind kind = choose_grant_kind(login->provider);
    struct key key;

    login->stored_as =
        (struct user_grant){login->provider, subject, grant_id_of(kind, subject, login->hash)};
    if (kind == GRANT_SHARED) {
        shared_grant_join(&login->stored_as, &login->grant, login->hash, session_limit(login),
                          on_grant_stored, login);
        return;
    }

    login->grant.sessions = json_pack("{s:I}", login->hash, (json_int_t)session_limit(login));
    if (kind == GRANT_OWN)
        grant_store(&login->grant, key_for_own_grant(&key, login->hash), 0, on_grant_stored, login);
    else
        on_grant_stored(login, STORE_DONE);
}

static void on_refusal_known(void *login, enum store_status status)
{
    finish(login);
}

/* The user's other sessions learn of it now, and not only when their profiles expire. */
static void refuse(struct login *login)
{
    if (!login->provider->one_grant_per_user)
        user_grant_revoke(login->provider, &login->grant, NULL, NULL);
    profile_cache_invalidate(login->provider, profile_subject(login->profile), STORE_RETRY,
                             on_refusal_known, login);
}

static void admit_if_active(struct login *login)
{
    if (session_user(login)->inactive) {
        fault_set_code(&login->outcome.fault, FAULT_USER_INACTIVE);
        refuse(login);
    } else {
        store_grant(login);
    }
}

static void on_directory_user(void *arg, struct result *result)
{
    struct login *login = arg;

    if (result->fault.code == FAULT_USER_NOT_FOUND) {
        fault_set(&login->outcome.fault, FAULT_USER_NOT_FOUND,
                  "The user has logged in, but the directory has nobody with that id. If this "
                  "happens to everyone, check `subject_claim`.");
        refuse(login);
    } else if (result->fault.code != FAULT_NONE) {
        fail(login, &result->fault);
    } else {
        login->in_directory = profile_from_user(login->provider, result->user);
        profile_set_lifetime(login->in_directory, login->provider, login->start.time, 0, 0);
        admit_if_active(login);
    }
}

static void read_from_directory(struct login *login)
{
    struct operation op = {OP_READ, .subject = profile_subject(login->profile)};

    call_as_app(&(struct vendor_call){login->provider, op}, on_directory_user, login);
}

static void on_user(void *arg, struct result *result)
{
    struct login *login = arg;

    if (result->fault.code != FAULT_NONE) {
        fail(login, &result->fault);
        return;
    }

    grant_amend(&login->grant, result);
    login->breadth = any_grant_breadth(result->user);
    login->profile = profile_from_user(login->provider, result->user);
    profile_set_lifetime(login->profile, login->provider, login->start.time,
                         login->grant.tokens.expires_at, grant_end(&login->grant));
    if (provider_has_separate_login(login->provider))
        read_from_directory(login);
    else
        admit_if_active(login);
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
    login->vendor_session = mem_strdup(result->vendor_session);
    login->claims = json_incref(result->login_claims);
    grant_take_result(&login->grant, result);

    struct operation op = {
        .kind = OP_READ_TOKEN,
        .subject = login->subject,
        .user_token = login->grant.tokens.access,
        .login_claims = login->claims,
    };
    if (result->user != NULL)
        on_user(login, result);
    else
        call_as_app(&(struct vendor_call){login->provider->login, op, CALL_AFTER_LOGIN}, on_user,
                    login);
}

/* For a third of a second after it has started, a replica does not know what the others run. */
static void redeem_code(void *arg)
{
    struct login *login = arg;

    if (grants_are_kept(login->provider) && replicas_state() == REPLICAS_UNKNOWN &&
        login->polls++ < REPLICAS_POLLS_MAX) {
        loop_after(REPLICAS_POLL_MS, redeem_code, login);
        return;
    }
    login->start = profile_cache_start_fetch();
    call_as_app(&(struct vendor_call){login->provider->login, {OP_LOGIN, .body = login->body}},
                on_tokens, login);
}

static void on_store_checked(void *arg, const char *problem)
{
    struct login *login = arg;

    if (problem == NULL) {
        redeem_code(login);
        return;
    }
    fault_set(&login->outcome.fault, FAULT_STORE_UNAVAILABLE,
              "The store cannot take a session now. The code was not used: try it again.");
    finish(login);
}

void login_start(const struct provider *provider, const struct caller *caller, json_t *body,
                 login_fn *done, void *arg)
{
    struct login *login = NEW(struct login);
    struct key key;

    login->provider = provider;
    login->caller = caller;
    login->body = body;
    login->done = done;
    login->arg = arg;
    session_make_token(login->token);
    store_check_writable(key_for_session(&key, hash_token(login->hash, login->token)),
                         on_store_checked, login);
}
