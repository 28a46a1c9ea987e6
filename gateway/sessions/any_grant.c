#include "gateway/sessions/any_grant.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/sessions/user_grant.h"

struct grant_search {
    struct user_grant grant; /* the one being tried */
    enum call_purpose purpose;
    int64_t deadline;
    json_t *untried; /* entries of the index */
    json_t *changes; /* for the index, from what the search has found out */
    result_fn *done;
    void *arg;
    char subject[SUBJECT_MAX + 1];
};

/* Parts of an address and attributes count one each. How many groups a user has does not count. */
int64_t any_grant_breadth(json_t *user)
{
    int64_t breadth = 0;
    const char *name;
    json_t *value;

    json_object_foreach (user, name, value)
        breadth += json_is_object(value) ? (int64_t)json_object_size(value) : 1;
    return breadth;
}

/* The newest of the broadest, or NULL if there is none. */
static const char *best_of(json_t *entries)
{
    const char *hash, *best = NULL;
    int64_t most = 0;
    json_t *entry;

    json_object_foreach (entries, hash, entry) {
        if (index_entry_breadth(entry) >= most) {
            most = index_entry_breadth(entry);
            best = hash;
        }
    }
    return best;
}

bool any_grant_prefers(const struct user_logins *logins, const char *hash)
{
    return !logins->has_shared_grant && text_is(best_of(logins->entries), hash);
}

static void finish(struct grant_search *search, struct result *result)
{
    const struct provider *provider = search->grant.provider;

    if (json_object_size(search->changes) > 0)
        session_index_update(provider, search->subject, json_incref(search->changes), NULL, NULL);
    search->done(search->arg, result);

    config_release(provider->config);
    json_decref(search->untried);
    json_decref(search->changes);
    mem_free(search);
}

static void fail(struct grant_search *search, enum fault_code code)
{
    struct result result = {0};

    fault_set_code(&result.fault, code);
    finish(search, &result);
}

static void try_next(struct grant_search *search);

static void on_read(void *arg, struct result *result)
{
    struct grant_search *search = arg;
    const char *hash = search->grant.id.name;
    const json_t *entry = json_object_get(search->untried, hash); /* NULL for a shared grant */

    if (result->fault.code != FAULT_CONSENT_REQUIRED) {
        finish(search, result);
        return;
    }

    if (entry != NULL && !result->fault.unclear)
        json_object_set_new(search->changes, hash, json_null());
    json_object_del(search->untried, hash);

    if (json_object_size(search->untried) == 0)
        finish(search, result);
    else
        try_next(search);
}

/* The dead grants are dropped from the index, so a search that runs out of time is not in vain. */
static void try_next(struct grant_search *search)
{
    const char *hash = best_of(search->untried);

    if (hash == NULL) {
        fail(search, FAULT_CONSENT_REQUIRED);
    } else if (clock_steady() >= search->deadline) {
        fail(search, FAULT_PROVIDER_TIMEOUT);
    } else {
        search->grant.id = grant_id_of(GRANT_OWN, search->subject, hash);
        user_grant_read(&search->grant, search->purpose, on_read, search);
    }
}

static void on_logins(void *arg, const struct user_logins *logins)
{
    struct grant_search *search = arg;

    if (logins == NULL) {
        fail(search, FAULT_STORE_UNAVAILABLE);
        return;
    }

    search->untried = json_copy(logins->entries);
    search->deadline = clock_steady() + search->grant.provider->timeout;
    if (logins->has_shared_grant) {
        search->grant.id = grant_id_of(GRANT_SHARED, search->subject, NULL);
        user_grant_read(&search->grant, search->purpose, on_read, search);
    } else {
        try_next(search);
    }
}

void any_grant_read(const struct provider *provider, const char *subject, enum call_purpose purpose,
                    result_fn *done, void *arg)
{
    struct grant_search *search = NEW(struct grant_search);

    text_copy(search->subject, sizeof(search->subject), subject);
    search->grant = (struct user_grant){provider, search->subject};
    search->purpose = purpose;
    search->changes = json_object();
    search->done = done;
    search->arg = arg;
    config_hold(provider->config);
    session_index_read(provider, subject, on_logins, search);
}
