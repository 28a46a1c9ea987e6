#include "gateway/users/session_profile.h"

#include "gateway/sessions/user_grant.h"
#include "gateway/users/read.h"

struct read_by_id {
    struct session *session;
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

static void on_read_by_id(void *arg, const struct outcome *outcome)
{
    struct read_by_id *read = arg;

    end_if_refused(read->session, outcome->item, &outcome->fault);
    read->done(read->arg, outcome);
    item_release(read->session);
    mem_free(read);
}

void session_profile_read(const struct provider *provider, struct session *session,
                          enum read_mode mode, outcome_fn *done, void *arg)
{
    struct profile_key key = key_of(provider, session);

    if (provider_can(provider, OP_READ)) {
        struct read_by_id *read = mem_alloc(sizeof(*read));

        *read = (struct read_by_id){item_hold(session), done, arg};
        users_read(provider, session->subject, mode, on_read_by_id, read);
    } else {
        profile_cache_load(&key, mode, &(struct profile_fetcher){fetch, item_hold(session)}, done,
                           arg);
    }
}

struct profile *session_profile_get_cached(const struct provider *provider, struct session *session)
{
    struct profile_key key = key_of(provider, session);
    struct profile *profile;
    bool refresh_due;

    if (provider_can(provider, OP_READ)) {
        profile = users_get_cached(provider, session->subject);
        end_if_refused(session, profile, NULL);
        return profile;
    }

    profile = profile_cache_get(&key, &refresh_due);
    if (refresh_due)
        session_profile_read(provider, session, READ_AHEAD, NULL, NULL);
    return profile;
}
