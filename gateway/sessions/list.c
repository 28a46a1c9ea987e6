#include "gateway/sessions/list.h"

#include <stdlib.h>

#include "gateway/sessions/check.h"
#include "gateway/sessions/index.h"

struct list_job {
    struct config *config;
    struct session_list list;
    size_t pending;
    bool failed;
    session_list_fn *done;
    void *arg;
};

static int compare_ages(const void *first, const void *second)
{
    const struct session *a = *(struct session *const *)first,
                         *b = *(struct session *const *)second;

    return (a->created_at > b->created_at) - (a->created_at < b->created_at);
}

static void finish_step(struct list_job *job)
{
    struct session_list *list = &job->list;

    if (--job->pending > 0)
        return;

    if (list->count > 1)
        qsort(list->sessions, list->count, sizeof(struct session *), compare_ages);
    job->done(job->arg, job->failed ? NULL : list);

    for (size_t i = 0; i < list->count; i++)
        item_release(list->sessions[i]);
    mem_free(list->sessions);
    json_decref(list->entries);
    config_release(job->config);
    mem_free(job);
}

static void on_session(void *arg, const struct outcome *outcome)
{
    struct list_job *job = arg;

    if (outcome->item != NULL)
        job->list.sessions[job->list.count++] = item_hold(outcome->item);
    else
        job->failed |= outcome->fault.code == FAULT_STORE_UNAVAILABLE;
    finish_step(job);
}

static void inspect_each(struct list_job *job, json_t *by_hash)
{
    const char *hash;
    json_t *value;

    json_object_foreach (by_hash, hash, value) {
        job->pending++;
        session_inspect(job->config, hash, on_session, job);
    }
}

static void on_logins(void *arg, const struct user_logins *logins)
{
    struct list_job *job = arg;

    job->failed = logins == NULL;
    if (logins != NULL) {
        size_t most = json_object_size(logins->entries) + json_object_size(logins->shared_sessions);

        job->list.sessions = mem_calloc(most, sizeof(struct session *));
        job->list.entries = json_incref(logins->entries);
        inspect_each(job, logins->shared_sessions);
        inspect_each(job, logins->entries);
    }
    finish_step(job);
}

void sessions_list(const struct provider *provider, const char *subject, session_list_fn *done,
                   void *arg)
{
    struct list_job *job = NEW(struct list_job);

    *job = (struct list_job){config_hold(provider->config), .pending = 1, .done = done, .arg = arg};
    session_index_read(provider, subject, on_logins, job);
}
