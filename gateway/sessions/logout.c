#include "gateway/sessions/logout.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/profiles/cache.h"
#include "gateway/sessions/user_grant.h"
#include "gateway/store/keys.h"
#include "gateway/store/lock.h"
#include "gateway/tokens/call.h"
#include "gateway/tokens/grant.h"

struct logout {
    const struct provider *provider;
    const char *subject;
    char hash[TOKEN_HASH_SIZE];
    struct key grant_key;
    struct grant grant;
    struct lock *lock;
    logout_fn *done;
    void *arg;
};

static void finish(struct logout *logout, const struct fault *fault)
{
    lock_release(logout->lock);
    logout->done(logout->arg, fault);
    grant_free(&logout->grant);
    mem_free(logout);
}

static void fail_to_record(struct logout *logout)
{
    struct fault fault;

    fault_set(&fault, FAULT_STORE_UNAVAILABLE,
              "The logout could not be recorded, so the session may live on. Try again.");
    finish(logout, &fault);
}

static void on_grant_updated(void *logout, enum store_status status)
{
    finish(logout, NULL);
}

/* The logout stands either way: nobody holds the tokens any more. */
static void on_revoked(void *arg, struct result *result)
{
    struct logout *logout = arg;

    if (result->fault.code != FAULT_NONE && !fault_is_refusal(result->fault.code))
        log_event(LOG_WARN, "provider %s: a grant was dropped but not revoked at the vendor: %s",
                  logout->provider->name, fault_name(result->fault.code));
    finish(logout, NULL);
}

static void revoke(void *arg, enum store_status status)
{
    struct logout *logout = arg;
    struct operation op = {
        .kind = OP_REVOKE,
        .user_token = logout->grant.tokens.access,
        /* One that may have been spent is never sent again, whatever for. */
        .refresh_token = logout->grant.refresh_sent_at == 0 ? logout->grant.tokens.refresh : NULL,
    };

    lock_release(logout->lock);
    logout->lock = NULL;
    if (provider_can(logout->provider, OP_REVOKE))
        call_as_app(&(struct vendor_call){logout->provider, op}, on_revoked, logout);
    else
        finish(logout, NULL);
}

static void on_grant_dropped(void *arg, enum store_status status)
{
    struct logout *logout = arg;

    profile_cache_invalidate(logout->provider, logout->subject, STORE_RETRY, revoke, logout);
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

static void on_session_ended(void *arg, enum store_status status)
{
    struct logout *logout = arg;
    struct grant *grant = &logout->grant;

    json_object_del(grant->sessions, logout->hash);
    if (status != STORE_DONE)
        fail_to_record(logout);
    else if (grant->tokens.access == NULL)
        finish(logout, NULL);
    else if (has_live_session(grant->sessions))
        grant_store(grant, logout->grant_key.text, STORE_RETRY, on_grant_updated, logout);
    else
        store_delete(logout->grant_key.text, STORE_RETRY, on_grant_dropped, logout);
}

static void end_session(struct logout *logout)
{
    struct key key;

    store_delete(key_for_session(&key, logout->hash), 0, on_session_ended, logout);
}

static void on_grant(void *arg, const struct lookup *lookup)
{
    struct logout *logout = arg;

    grant_read(&logout->grant, lookup->record);
    if (lookup->failed)
        fail_to_record(logout);
    else
        end_session(logout);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct logout *logout = arg;

    logout->lock = lock;
    if (lock == NULL)
        finish(logout, fault);
    else
        store_get(logout->grant_key.text, 0, on_grant, logout);
}

void logout_start(const struct provider *provider, const char *subject, const char *token,
                  logout_fn *done, void *arg)
{
    struct logout *logout = NEW(struct logout);

    logout->provider = provider;
    logout->subject = subject;
    logout->done = done;
    logout->arg = arg;
    hash_token(logout->hash, token);

    if (grants_are_kept(provider))
        lock_acquire(key_for_grant(&logout->grant_key, provider, subject),
                     renewal_duration(provider), on_locked, logout);
    else
        end_session(logout);
}
