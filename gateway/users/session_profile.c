#include "gateway/users/session_profile.h"

#include "gateway/sessions/user_grant.h"
#include "gateway/users/read.h"

struct profile_job {
    const struct provider *provider;
    struct session *session;
    enum read_mode mode;
    outcome_fn *done;
    void *arg;
};

static struct profile_key key_of(const struct provider *provider, const struct session *session)
{
    return (struct profile_key){provider, PROFILE_BY_GRANT, session->grant.name, session->subject};
}

static void on_fetched(void *load, struct result *result)
{
    profile_load_finish(load, result);
}

static void fetch(void *arg, struct profile_load *load)
{
    struct session *session = arg;

    if (load != NULL)
        user_grant_read(&(struct user_grant){profile_load_key(load)->provider, session->subject,
                                             session->grant},
                        CALL_PLAIN, on_fetched, load);
    item_release(session);
}

/*
 * A session that has been refused must not work again after the user's next login. users_fetch()
 * ends the sessions in the user's index, but those of release 0.1.0 are not there.
 */
static void end_if_refused(const struct session *session, const struct profile *profile,
                           const struct fault *fault)
{
    enum fault_code code = profile ? profile->refusal : fault ? fault->code : FAULT_NONE;

    if (fault_is_refusal(code) && (profile == NULL || profile->fetched_at > session->created_at))
        session_refuse(session->hash, code, NULL, NULL);
}

static void finish(struct profile_job *read, const struct outcome *outcome)
{
    read->done(read->arg, outcome);
    item_release(read->session);
    mem_free(read);
}

static void on_read_by_id(void *arg, const struct outcome *outcome)
{
    struct profile_job *read = arg;

    end_if_refused(read->session, outcome->item, &outcome->fault);
    finish(read, outcome);
}

static void read_by_id(struct profile_job *read)
{
    users_read(read->provider, read->session->subject, read->mode, on_read_by_id, read);
}

/* Whether the user comes from a read by id, once the grant has shown this profile. */
static bool directory_is_next(const struct provider *provider, const struct profile *by_grant)
{
    return provider_has_separate_login(provider) && by_grant != NULL &&
           by_grant->refusal == FAULT_NONE;
}

static void on_read_by_grant(void *arg, const struct outcome *outcome)
{
    struct profile_job *read = arg;

    if (directory_is_next(read->provider, outcome->item))
        read_by_id(read);
    else
        finish(read, outcome);
}

static void read_by_grant(const struct provider *provider, struct session *session,
                          enum read_mode mode, outcome_fn *done, void *arg)
{
    struct profile_key key = key_of(provider, session);

    profile_cache_load(&key, mode, &(struct profile_fetcher){fetch, item_hold(session)}, done, arg);
}

void session_profile_read(const struct provider *provider, struct session *session,
                          enum read_mode mode, outcome_fn *done, void *arg)
{
    struct profile_job *read = mem_alloc(sizeof(*read));

    *read = (struct profile_job){provider, item_hold(session), mode, done, arg};
    if (grants_show_users(provider))
        read_by_grant(provider, session, mode, on_read_by_grant, read);
    else
        read_by_id(read);
}

struct profile *session_profile_get_cached(const struct provider *provider, struct session *session)
{
    struct profile *profile;

    if (grants_show_users(provider)) {
        struct profile_key key = key_of(provider, session);
        bool refresh_due;

        profile = profile_cache_get(&key, &refresh_due);
        if (refresh_due)
            read_by_grant(provider, session, READ_AHEAD, NULL, NULL);
        if (!directory_is_next(provider, profile))
            return profile;
        item_release(profile);
    }

    profile = users_get_cached(provider, session->subject);
    end_if_refused(session, profile, NULL);
    return profile;
}
