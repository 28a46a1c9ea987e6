#include "gateway/sessions/user_grant.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/text.h"
#include "gateway/sessions/extend.h"
#include "gateway/sessions/index.h"
#include "gateway/sessions/session.h"
#include "gateway/store/lock.h"

struct revocation {
    const struct provider *provider;
    struct tokens tokens;
    loop_fn *done;
    void *arg;
};

struct departure {
    struct grant_ref ref;
    json_t *hashes;
    struct lock *lock;
    struct grant grant;
    loop_fn *done;
    void *arg;
};

struct profile_key user_grant_profile_key(const struct user_grant *grant)
{
    return (struct profile_key){grant->provider, PROFILE_BY_GRANT, grant->id.name, grant->subject};
}

/* A read by id may have used this grant, so that profile goes too. */
static void remove_profiles(const struct grant_ref *ref, stored_fn *done, void *arg)
{
    profile_cache_remove(
        &(struct profile_key){ref->provider, PROFILE_BY_GRANT, ref->name, ref->subject},
        STORE_RETRY, NULL, NULL);
    profile_cache_remove(&(struct profile_key){ref->provider, PROFILE_BY_ID, ref->subject},
                         STORE_RETRY, done, arg);
}

/* Revoking */

static void end_revocation(void *arg)
{
    struct revocation *revocation = arg;

    if (revocation->done != NULL)
        revocation->done(revocation->arg);
    tokens_free(&revocation->tokens);
    mem_free(revocation);
}

static void on_revoked(void *arg, struct result *result)
{
    struct revocation *revocation = arg;

    if (result->fault.code != FAULT_NONE && !fault_is_refusal(result->fault.code))
        log_event(LOG_WARN, "provider %s: a grant was dropped but not revoked at the vendor: %s",
                  revocation->provider->name, fault_name(result->fault.code));
    end_revocation(revocation);
}

void user_grant_revoke(const struct provider *provider, const struct grant *grant, loop_fn *done,
                       void *arg)
{
    struct revocation *revocation = NEW(struct revocation);
    struct tokens *tokens = &revocation->tokens;

    *revocation = (struct revocation){provider, .done = done, .arg = arg};
    tokens->access = mem_strdup(grant->tokens.access);
    /* A refresh token that may have been spent is never sent again, whatever for. */
    tokens->refresh = grant->refresh_sent_at == 0 ? mem_strdup(grant->tokens.refresh) : NULL;

    struct operation op = {OP_REVOKE, .user_token = tokens->access,
                           .refresh_token = tokens->refresh};
    if (provider_can(provider->login, OP_REVOKE) && tokens->access != NULL)
        call_as_app(&(struct vendor_call){provider->login, op}, on_revoked, revocation);
    else
        loop_defer(end_revocation, revocation);
}

/* Renewing */

static void on_ended(void *renewal, enum store_status status)
{
    renewal_fail(renewal, FAULT_CONSENT_REQUIRED);
}

static void end_grant(struct renewal *renewal)
{
    const struct grant_ref *ref = &renewal->ref;
    const char *hash;
    json_t *expiry;

    renewal_enter(renewal, RENEWAL_ENDING);
    json_object_foreach (renewal->grant.sessions, hash, expiry)
        session_delete(hash, STORE_RETRY, NULL, NULL);
    session_index_update(ref->provider, ref->subject, json_pack("{s:n}", ref->name), NULL, NULL);
    remove_profiles(ref, NULL, NULL);
    grant_free(&renewal->grant);
    store_delete(ref->key.text, STORE_RETRY, on_ended, renewal);
}

/*
 * The lock lapses if Redis is away for long, and a logout does not wait for a slow refresh. So a
 * logout, or a login on a shared grant, may have changed the stored grant meanwhile. Their change
 * must stand.
 */
static void on_stored_grant(void *arg, const struct lookup *lookup)
{
    struct renewal *renewal = arg;
    struct grant stored = {0};
    bool found = grant_read(&stored, lookup->record);
    bool logged_out = !found && !lookup->failed;

    if (logged_out && renewal->source == FROM_VENDOR)
        user_grant_revoke(renewal->ref.provider, &renewal->grant, NULL, NULL);

    if (logged_out || (found && stored.obtained_at > renewal->read_obtained_at)) {
        grant_free(&renewal->grant);
        renewal->grant = stored;
        renewal->source = FROM_REDIS;
        renewal_fail(renewal, logged_out ? FAULT_CONSENT_REQUIRED : FAULT_PROVIDER_UNAVAILABLE);
        return;
    }

    if (found) {
        json_decref(renewal->grant.sessions);
        renewal->grant.sessions = json_incref(stored.sessions);
    }
    grant_free(&stored);

    /* Any failure but an outage is the vendor's refusal of the refresh token, which is final. */
    if (renewal->fault.code != FAULT_NONE && !fault_is_outage(renewal->fault.code))
        end_grant(renewal);
    else
        renewal_store(renewal, 0);
}

static void on_refreshed(struct renewal *renewal, struct result *result)
{
    renewal_record(renewal, result);
    renewal_enter(renewal, RENEWAL_VERIFYING);
    store_get(renewal->ref.key.text, 0, on_stored_grant, renewal);
}

static void on_sessions_extended(void *renewal)
{
    renewal_finish(renewal);
}

static void extend_sessions(struct renewal *renewal)
{
    renewal_enter(renewal, RENEWAL_EXTENDING);
    sessions_extend(renewal->ref.provider, renewal->ref.subject, &renewal->grant,
                    on_sessions_extended, renewal);
}

static void fail_without_store(struct renewal *renewal)
{
    renewal_fail(renewal, FAULT_STORE_UNAVAILABLE);
}

/* Users' tokens are not kept in memory, so this is the moment to notice that one is due. */
static void renew_if_due(const struct renewal *renewal, struct access_token *token)
{
    if (!renewal->in_background && clock_wall() >= token->renew_at)
        renewal_start_in_background(&renewal->ref);
}

static const struct renewal_rules rules = {
    .cannot_refresh = end_grant,
    .store_failed = fail_without_store,
    .refreshed = on_refreshed,
    .stored = extend_sessions,
    .handing_out = renew_if_due,
};

static void make_ref(const struct user_grant *grant, struct grant_ref *ref)
{
    ref->rules = &rules;
    ref->provider = grant->provider;
    grant_id_key(&grant->id, grant->provider, grant->subject, &ref->key);
    text_copy(ref->subject, sizeof(ref->subject), grant->subject);
    text_copy(ref->name, sizeof(ref->name), grant->id.name);
}

void user_grant_read(const struct user_grant *grant, enum call_purpose purpose, result_fn *done,
                     void *arg)
{
    struct grant_ref ref;

    make_ref(grant, &ref);
    call_as_user(&(struct vendor_call){grant->provider->login, {OP_READ_TOKEN}, purpose}, &ref,
                 done, arg);
}

/* Leaving */

static void end_departure(void *arg)
{
    struct departure *departure = arg;

    lock_release(departure->lock);
    departure->done(departure->arg);
    config_release(departure->ref.provider->config);
    json_decref(departure->hashes);
    grant_free(&departure->grant);
    mem_free(departure);
}

static void on_list_stored(void *departure, enum store_status status)
{
    end_departure(departure);
}

static void on_profiles_removed(void *arg, enum store_status status)
{
    struct departure *departure = arg;

    user_grant_revoke(departure->ref.provider, &departure->grant, end_departure, departure);
}

static void on_deleted(void *arg, enum store_status status)
{
    struct departure *departure = arg;

    lock_release(departure->lock);
    departure->lock = NULL;
    remove_profiles(&departure->ref, on_profiles_removed, departure);
}

static bool has_live_session(json_t *sessions)
{
    const char *hash;
    json_t *expiry;

    json_object_foreach (sessions, hash, expiry) {
        if (json_integer_value(expiry) > clock_wall())
            return true;
    }
    return false;
}

static void on_grant_to_leave(void *arg, const struct lookup *lookup)
{
    struct departure *departure = arg;
    struct grant *grant = &departure->grant;
    bool found = grant_read(grant, lookup->record);
    /* A session's own grant has no other session, so it can be deleted unread. */
    bool is_own = json_object_get(departure->hashes, departure->ref.name) != NULL;
    const char *hash;
    json_t *value;

    json_object_foreach (departure->hashes, hash, value)
        json_object_del(grant->sessions, hash);
    if (lookup->failed)
        log_event(LOG_WARN, "provider %s: a grant could not be read, so it was not revoked",
                  departure->ref.provider->name);

    if (found && has_live_session(grant->sessions) && departure->lock != NULL)
        grant_store(grant, departure->ref.key.text, STORE_RETRY, on_list_stored, departure);
    else if (found ? !has_live_session(grant->sessions) : is_own)
        store_delete(departure->ref.key.text, STORE_RETRY, on_deleted, departure);
    else
        end_departure(departure);
}

/* Without the lock, a renewal that is still under way finds the grant gone and revokes its part. */
static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct departure *departure = arg;

    departure->lock = lock;
    store_get(departure->ref.key.text, 0, on_grant_to_leave, departure);
}

void user_grant_leave(const struct user_grant *grant, json_t *hashes, loop_fn *done, void *arg)
{
    struct departure *departure = NEW(struct departure);

    make_ref(grant, &departure->ref);
    departure->hashes = json_incref(hashes);
    departure->done = done;
    departure->arg = arg;
    config_hold(grant->provider->config);
    lock_acquire(departure->ref.key.text, grant->provider->timeout, on_locked, departure);
}
