#include "gateway/sessions/shared_grant.h"

#include "gateway/base/clock.h"
#include "gateway/sessions/session.h"
#include "gateway/store/lock.h"

struct join {
    struct key key;
    struct grant *grant;
    const char *hash;
    struct lock *lock;
    int64_t session_limit;
    stored_fn *done;
    void *arg;
};

static void finish(void *arg, enum store_status status)
{
    struct join *join = arg;

    lock_release(join->lock);
    join->done(join->arg, status);
    mem_free(join);
}

/* jansson keeps members in the order in which they were added, so the first is the oldest. */
static void make_room(json_t *sessions)
{
    const char *hash;
    json_t *expiry;
    void *next;

    json_object_foreach_safe (sessions, next, hash, expiry) {
        if (json_integer_value(expiry) <= clock_wall())
            json_object_del(sessions, hash);
    }
    while (json_object_size(sessions) >= SESSIONS_MAX) {
        hash = json_object_iter_key(json_object_iter(sessions));
        session_delete(hash, STORE_RETRY, NULL, NULL);
        json_object_del(sessions, hash);
    }
}

/* Leaves the tokens that will stand in `grant`, with the sessions of both. */
static void merge(struct grant *grant, struct grant *stored)
{
    /* This login's code was redeemed first, and then a later login overtook it. */
    if (stored->obtained_at > grant->obtained_at && stored->refresh_sent_at == 0 &&
        stored->obtained_at <= clock_wall()) {
        struct grant older = *grant;

        *grant = *stored;
        *stored = older;
    } else {
        /* A renewal that is under way goes by this to see that the tokens have changed. */
        grant->obtained_at = MAX(grant->obtained_at, stored->obtained_at + 1);
        grant->sessions = json_incref(stored->sessions);
    }

    /* Some vendors give a refresh token at the first consent only. */
    if (grant->tokens.refresh == NULL && stored->refresh_sent_at == 0) {
        grant->tokens.refresh = mem_strdup(stored->tokens.refresh);
        grant->tokens.refresh_expires_at = stored->tokens.refresh_expires_at;
    }
    if (grant->sessions == NULL)
        grant->sessions = json_object();
}

static void on_stored_grant(void *arg, const struct lookup *lookup)
{
    struct join *join = arg;
    struct grant stored = {0}, *grant = join->grant;

    if (lookup->failed) {
        finish(join, STORE_FAILED);
        return;
    }

    grant_read(&stored, lookup->record);
    merge(grant, &stored);
    grant_free(&stored);

    make_room(grant->sessions);
    json_object_set_new(grant->sessions, join->hash, json_integer(join->session_limit));
    grant_store(grant, join->key.text, STORE_RETRY, finish, join);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct join *join = arg;

    join->lock = lock;
    if (lock != NULL)
        store_get(join->key.text, 0, on_stored_grant, join);
    else
        finish(join, STORE_FAILED);
}

void shared_grant_join(const struct user_grant *shared, struct grant *grant, const char *hash,
                       int64_t session_limit, stored_fn *done, void *arg)
{
    struct join *join = NEW(struct join);

    *join = (struct join){
        .grant = grant, .hash = hash, .session_limit = session_limit, .done = done, .arg = arg};
    lock_acquire(grant_id_key(&shared->id, shared->provider, shared->subject, &join->key),
                 renewal_duration(shared->provider), on_locked, join);
}
