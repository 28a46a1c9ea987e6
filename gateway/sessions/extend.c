#include "gateway/sessions/extend.h"

#include "gateway/base/text.h"
#include "gateway/sessions/index.h"
#include "gateway/sessions/session.h"
#include "gateway/sessions/vendor_session.h"
#include "gateway/store/extend.h"

/* Goes through the sessions one by one. Only a shared grant has more than one. */
struct extend_job {
    const struct provider *provider;
    json_t *ends; /* the new end of each session, by its hash */
    void *at;     /* an iterator over `ends` */
    struct key key;
    loop_fn *done;
    void *arg;
};

int64_t session_end_on(const struct grant *grant, const char *hash)
{
    return MIN(json_get_int(grant->sessions, hash, 0), grant_end(grant));
}

static int64_t new_end(const struct extend_job *job)
{
    return json_integer_value(json_object_iter_value(job->at));
}

static void on_session(void *arg, const struct lookup *lookup);

static void extend_or_finish(struct extend_job *job)
{
    if (job->at != NULL) {
        store_get(key_for_session(&job->key, json_object_iter_key(job->at)), 0, on_session, job);
        return;
    }
    if (job->done != NULL)
        job->done(job->arg);
    config_release(job->provider->config);
    json_decref(job->ends);
    mem_free(job);
}

static void on_extended(void *arg, enum store_status status)
{
    struct extend_job *job = arg;

    job->at = status == STORE_FAILED ? NULL : json_object_iter_next(job->ends, job->at);
    extend_or_finish(job);
}

static void on_findable(void *arg, enum store_status status)
{
    struct extend_job *job = arg;

    if (status == STORE_DONE)
        store_extend(job->key.text, NULL, new_end(job), on_extended, job);
    else
        on_extended(job, status);
}

static void on_session(void *arg, const struct lookup *lookup)
{
    struct extend_job *job = arg;
    struct session *session = session_decode(lookup->record);

    if (session == NULL || session->in_format_1 || session->expires_at >= new_end(job))
        on_extended(job, lookup->failed ? STORE_FAILED : STORE_DONE);
    else if (session->vendor_session[0] != '\0')
        vendor_session_remember(job->provider, session->vendor_session, session->subject,
                                new_end(job), on_findable, job);
    else
        on_findable(job, STORE_DONE);
    item_release(session);
}

static void on_index_updated(void *arg, const struct user_logins *logins)
{
    struct extend_job *job = arg;

    job->at = logins != NULL ? json_object_iter(job->ends) : NULL;
    extend_or_finish(job);
}

void sessions_extend(const struct provider *provider, const char *subject,
                     const struct grant *grant, loop_fn *done, void *arg)
{
    struct extend_job *job = NEW(struct extend_job);
    json_t *index_changes = json_object(), *limit;
    const char *hash;

    *job = (struct extend_job){provider, json_object(), .done = done, .arg = arg};
    config_hold(provider->config);
    json_object_foreach (grant->sessions, hash, limit) {
        json_object_set_new(job->ends, hash, json_integer(session_end_on(grant, hash)));
        /* A grant answers reads by id for as long as it lasts, even when its session is over. */
        json_object_set_new(index_changes, hash, json_integer(grant_end(grant)));
    }
    session_index_update(provider, subject, index_changes, on_index_updated, job);
}
