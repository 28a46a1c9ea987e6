/* Stored as JSON: {"HASH": {"expires_at": 1, "breadth": 2}, ...}. */
#include "gateway/sessions/index.h"

#include "gateway/base/clock.h"
#include "gateway/sessions/grant_id.h"
#include "gateway/store/lock.h"
#include "gateway/tokens/grant.h"

enum {
    LOCK_WAIT_MS = 10000, /* many logins of one user may be ahead, though each takes little time */
    TRIES_MAX = 3,
};

struct index_job {
    const struct provider *provider;
    struct key key;
    struct key shared_grant_key;

    json_t *changes; /* NULL if the index is only read */
    struct lock *lock;
    int tries;

    json_t *entries;
    user_logins_fn *done;
    void *arg;
};

json_t *index_entry_new(int64_t expires_at, int64_t breadth)
{
    return json_pack("{s:I, s:I}", "expires_at", (json_int_t)expires_at, "breadth",
                     (json_int_t)breadth);
}

static int64_t index_entry_expiry(const json_t *entry)
{
    return json_get_int(entry, "expires_at", 0);
}

int64_t index_entry_breadth(const json_t *entry)
{
    return json_get_int(entry, "breadth", 0);
}

static void finish(struct index_job *job, const struct user_logins *logins)
{
    lock_release(job->lock);
    if (job->done != NULL)
        job->done(job->arg, logins);
    config_release(job->provider->config);
    json_decref(job->changes);
    json_decref(job->entries);
    mem_free(job);
}

static void on_shared_grant(void *arg, const struct lookup *lookup)
{
    struct index_job *job = arg;
    struct grant grant = {0};
    bool found = grant_read(&grant, lookup->record);

    finish(job, lookup->failed ? NULL : &(struct user_logins){job->entries, found, grant.sessions});
    grant_free(&grant);
}

static void add_shared_grant(struct index_job *job)
{
    lock_release(job->lock);
    job->lock = NULL;
    if (job->done != NULL && grants_are_kept(job->provider))
        store_get(job->shared_grant_key.text, 0, on_shared_grant, job);
    else
        finish(job, &(struct user_logins){job->entries});
}

static void on_index(void *arg, const struct lookup *lookup);

/* The lock lapses if Redis is slow, so the write also depends on what was read. */
static void on_stored(void *arg, enum store_status status)
{
    struct index_job *job = arg;

    if (status == STORE_DONE)
        add_shared_grant(job);
    else if (status == STORE_CONFLICT && ++job->tries < TRIES_MAX)
        store_get(job->key.text, 0, on_index, job);
    else
        finish(job, NULL);
}

/* Returns whether that has changed anything. */
static bool apply_change(json_t *entries, const char *hash, json_t *change)
{
    json_t *entry = json_object_get(entries, hash);

    if (json_is_null(change))
        return json_object_del(entries, hash) == 0;
    if (json_is_object(change))
        return json_object_set(entries, hash, change) == 0;
    return entry != NULL && index_entry_expiry(entry) < json_integer_value(change) &&
           json_object_set(entry, "expires_at", change) == 0;
}

static void apply_changes(struct index_job *job, const struct lookup *lookup)
{
    /* An empty index is written too, since only a write can depend on what was read. */
    int64_t expires_at = clock_wall() + SECONDS(1);
    struct buf data = {0};
    const char *hash;
    json_t *entry;
    bool changed = false;

    json_object_foreach (job->changes, hash, entry)
        changed |= apply_change(job->entries, hash, entry);
    if (!changed) {
        add_shared_grant(job);
        return;
    }

    json_object_foreach (job->entries, hash, entry)
        expires_at = MAX(expires_at, index_entry_expiry(entry));
    json_write(&data, job->entries);
    store_put(&(struct store_write){job->key.text, &data, expires_at, 0, &lookup->version},
              on_stored, job);
    buf_free(&data);
}

/* A new object of the entries that have not expired. */
static json_t *read_entries(const struct record *record)
{
    json_t *entries = record ? json_read(record->data, record->len, JSON_READ_LENIENT, NULL) : NULL;
    int64_t now = clock_wall();
    const char *hash;
    json_t *entry;
    void *next;

    if (!json_is_object(entries)) {
        json_decref(entries);
        return json_object();
    }
    json_object_foreach_safe (entries, next, hash, entry) {
        if (index_entry_expiry(entry) <= now)
            json_object_del(entries, hash);
    }
    return entries;
}

static void on_index(void *arg, const struct lookup *lookup)
{
    struct index_job *job = arg;

    json_decref(job->entries);
    job->entries = read_entries(lookup->record);
    if (lookup->failed)
        finish(job, NULL);
    else if (job->changes != NULL)
        apply_changes(job, lookup);
    else
        add_shared_grant(job);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct index_job *job = arg;

    job->lock = lock;
    if (lock != NULL)
        store_get(job->key.text, 0, on_index, job);
    else
        finish(job, NULL);
}

static struct index_job *job_new(const struct provider *provider, const char *subject,
                                 user_logins_fn *done, void *arg)
{
    struct index_job *job = NEW(struct index_job);

    job->provider = provider;
    job->done = done;
    job->arg = arg;
    key_in_app(&job->key, KEY_SESSION_INDEX, provider, subject);
    key_for_grant(&job->shared_grant_key, provider, subject);
    config_hold(provider->config);
    return job;
}

void session_index_read(const struct provider *provider, const char *subject, user_logins_fn *done,
                        void *arg)
{
    struct index_job *job = job_new(provider, subject, done, arg);

    store_get(job->key.text, 0, on_index, job);
}

void session_index_update(const struct provider *provider, const char *subject, json_t *changes,
                          user_logins_fn *done, void *arg)
{
    struct index_job *job = job_new(provider, subject, done, arg);

    job->changes = changes;
    lock_acquire(job->key.text, LOCK_WAIT_MS, on_locked, job);
}
