#include "gateway/sessions/logout.h"

#include "gateway/base/text.h"
#include "gateway/sessions/index.h"
#include "gateway/sessions/list.h"
#include "gateway/sessions/user_grant.h"

enum { GRANTS_AT_ONCE = 8 };

struct logout {
    const struct provider *provider;
    char subject[SUBJECT_MAX + 1];
    unsigned flags;
    struct pool pool; /* for the filter's texts */
    struct logout_filter filter;

    /*
     * The sessions to end, as objects from hashes to null: those on the user's shared grant, and
     * the others. A NULL `shared` leaves that grant alone.
     */
    json_t *shared;
    json_t *indexed;
    size_t count;

    size_t pending;
    bool failed;
    void *next_grant; /* an iterator over `indexed` */

    logout_fn *done;
    void *arg;
};

static void call_back(struct logout *logout)
{
    struct fault fault;

    fault_set(&fault, FAULT_STORE_UNAVAILABLE,
              "The logout could not be recorded, so the session may live on. Try again.");
    if (logout->done != NULL)
        logout->done(logout->arg, logout->failed ? &fault : NULL, logout->count);
    logout->done = NULL;
}

static void finish(struct logout *logout)
{
    call_back(logout);
    config_release(logout->provider->config);
    json_decref(logout->shared);
    json_decref(logout->indexed);
    pool_free(&logout->pool);
    mem_free(logout);
}

static void fail(struct logout *logout)
{
    /* Its user wants it ended, so it must not get session_grace here. */
    if (logout->filter.hash != NULL)
        session_drop_from_memory(logout->filter.hash);
    logout->failed = true;
    finish(logout);
}

/* Tidying up */

static void on_unindexed(void *logout, const struct user_logins *logins)
{
    finish(logout);
}

/* Starts on the next grant, if there is one. The last to run out of grants updates the index. */
static void leave_next_grant(void *arg)
{
    struct logout *logout = arg;
    const char *hash = json_object_iter_key(logout->next_grant);

    if (hash != NULL) {
        logout->next_grant = json_object_iter_next(logout->indexed, logout->next_grant);
        user_grant_leave(&(struct user_grant){logout->provider, logout->subject,
                                              grant_id_of(GRANT_OWN, logout->subject, hash)},
                         logout->indexed, leave_next_grant, logout);
    } else if (--logout->pending > 0) {
        return;
    } else if (json_object_size(logout->indexed) > 0) {
        session_index_update(logout->provider, logout->subject, json_incref(logout->indexed),
                             on_unindexed, logout);
    } else {
        finish(logout);
    }
}

static void tidy_up(struct logout *logout)
{
    if (logout->flags & LOGOUT_REVOKE_LATER)
        call_back(logout);
    if (grants_are_kept(logout->provider))
        logout->next_grant = json_object_iter(logout->indexed);

    logout->pending = GRANTS_AT_ONCE + (logout->shared != NULL);
    if (logout->shared != NULL)
        user_grant_leave(&(struct user_grant){logout->provider, logout->subject,
                                              grant_id_of(GRANT_SHARED, logout->subject, NULL)},
                         logout->shared, leave_next_grant, logout);
    for (int i = 0; i < GRANTS_AT_ONCE; i++)
        loop_defer(leave_next_grant, logout);
}

/* Ending */

static void on_ended(void *arg, enum store_status status)
{
    struct logout *logout = arg;

    logout->failed |= status != STORE_DONE;
    if (--logout->pending > 0)
        return;

    /* After a failure the sessions stay listed, so that the next try finds them. */
    if (logout->failed)
        finish(logout);
    else
        tidy_up(logout);
}

static void delete_each(struct logout *logout, json_t *by_hash)
{
    const char *hash;
    json_t *value;

    json_object_foreach (by_hash, hash, value) {
        logout->count++;
        logout->pending++;
        if (logout->filter.refusal != FAULT_NONE)
            session_refuse(hash, logout->filter.refusal, on_ended, logout);
        else
            session_delete(hash, 0, on_ended, logout);
    }
}

static void end_chosen(struct logout *logout, bool unlisted_too)
{
    logout->pending = 1 + unlisted_too;
    delete_each(logout, logout->shared);
    delete_each(logout, logout->indexed);
    if (unlisted_too)
        session_end_unlisted(logout->provider, logout->subject, on_ended, logout);
    on_ended(logout, STORE_DONE);
}

/* Choosing */

static void choose(struct logout *logout, const char *hash, bool on_shared_grant)
{
    if (on_shared_grant && logout->shared == NULL)
        logout->shared = json_object();
    json_object_set_new(on_shared_grant ? logout->shared : logout->indexed, hash, json_null());
}

/* For one session by its hash, or for all. Neither needs the sessions' own records. */
static void choose_from_logins(void *arg, const struct user_logins *logins)
{
    struct logout *logout = arg;
    const char *hash = logout->filter.hash;
    json_t *value;

    if (logins == NULL) {
        fail(logout);
        return;
    }
    if (hash != NULL) {
        choose(logout, hash, json_object_get(logins->shared_sessions, hash) != NULL);
        end_chosen(logout, false);
        return;
    }

    if (logins->has_shared_grant)
        logout->shared = json_object();
    json_object_foreach (logins->shared_sessions, hash, value)
        choose(logout, hash, true);
    json_object_foreach (logins->entries, hash, value)
        choose(logout, hash, false);
    end_chosen(logout, !grants_are_kept(logout->provider));
}

static bool matches(const struct logout_filter *filter, const struct session *session)
{
    return (filter->id == NULL ||
            (strlen(filter->id) == SESSION_ID_LENGTH && text_starts(session->hash, filter->id))) &&
           (filter->vendor_session == NULL || session->vendor_session[0] == '\0' ||
            text_is(session->vendor_session, filter->vendor_session)) &&
           (filter->created_before == 0 || session->created_at < filter->created_before);
}

static void choose_matching(void *arg, const struct session_list *list)
{
    struct logout *logout = arg;

    if (list == NULL) {
        fail(logout);
        return;
    }
    for (size_t i = 0; i < list->count; i++) {
        const struct session *session = list->sessions[i];

        if (matches(&logout->filter, session))
            choose(logout, session->hash, session->grant.kind == GRANT_SHARED);
    }
    end_chosen(logout, false);
}

static void choose_excess(void *arg, const struct session_list *list)
{
    struct logout *logout = arg;
    size_t live = 0;
    const char *hash;
    json_t *entry;

    if (list == NULL) {
        fail(logout);
        return;
    }

    json_t *is_live = json_object();
    for (size_t i = 0; i < list->count; i++) {
        if (list->sessions[i]->grant.kind != GRANT_SHARED)
            live += json_object_set_new(is_live, list->sessions[i]->hash, json_true()) == 0;
    }
    json_object_foreach (list->entries, hash, entry) {
        if (json_object_get(is_live, hash) == NULL || live-- > SESSIONS_MAX)
            choose(logout, hash, false);
    }
    json_decref(is_live);
    end_chosen(logout, false);
}

static struct logout *logout_new(const struct provider *provider, const char *subject,
                                 unsigned flags, logout_fn *done, void *arg)
{
    struct logout *logout = NEW(struct logout);

    logout->provider = provider;
    text_copy(logout->subject, sizeof(logout->subject), subject);
    logout->flags = flags;
    logout->indexed = json_object();
    logout->done = done;
    logout->arg = arg;
    config_hold(provider->config);
    return logout;
}

static const char *keep_text(struct logout *logout, const char *text)
{
    return text ? pool_strdup(&logout->pool, text) : NULL;
}

void logout_start(const struct provider *provider, const char *subject,
                  const struct logout_filter *filter, unsigned flags, logout_fn *done, void *arg)
{
    struct logout *logout = logout_new(provider, subject, flags, done, arg);

    logout->filter = (struct logout_filter){
        .hash = keep_text(logout, filter->hash),
        .id = keep_text(logout, filter->id),
        .vendor_session = keep_text(logout, filter->vendor_session),
        .created_before = filter->created_before,
        .refusal = filter->refusal,
    };
    if (filter->id != NULL || filter->vendor_session != NULL || filter->created_before != 0)
        sessions_list(provider, subject, choose_matching, logout);
    else
        session_index_read(provider, subject, choose_from_logins, logout);
}

void logout_excess(const struct provider *provider, const char *subject, logout_fn *done, void *arg)
{
    sessions_list(provider, subject, choose_excess,
                  logout_new(provider, subject, LOGOUT_REVOKE_LATER, done, arg));
}
