#include "gateway/users/read.h"

#include "gateway/base/clock.h"
#include "gateway/sessions/any_grant.h"
#include "gateway/sessions/logout.h"
#include "gateway/tokens/call.h"

/* A read with the app's credentials, of a user who may have sessions. */
struct app_read {
    const struct provider *provider;
    const char *subject;
    int64_t asked_at;
    result_fn *done;
    void *arg;
};

bool users_can_read(const struct provider *provider)
{
    return provider_can(provider, OP_READ) ||
           (provider_can(provider, OP_LOGIN) && provider_can(provider, OP_READ_TOKEN));
}

bool users_may_exist(const struct provider *provider, const char *subject, struct fault *fault)
{
    if (!users_can_read(provider))
        return fault_set(fault, FAULT_UNSUPPORTED, "This provider cannot read a user by id.");
    return provider->adapter->could_exist == NULL || provider->adapter->could_exist(subject) ||
           fault_set_code(fault, FAULT_USER_NOT_FOUND);
}

static void on_read_as_app(void *arg, struct result *result)
{
    struct app_read *read = arg;

    /* Such sessions have no grant that could die, and must not come back with a new consent. */
    if (fault_is_refusal(result->fault.code))
        logout_start(read->provider, read->subject,
                     &(struct logout_filter){.created_before = read->asked_at,
                                             .refusal = result->fault.code},
                     0, NULL, NULL);
    read->done(read->arg, result);
    mem_free(read);
}

void users_fetch(const struct provider *provider, const char *subject, enum call_purpose purpose,
                 result_fn *done, void *arg)
{
    struct vendor_call call = {provider, {OP_READ, .subject = subject}, purpose};

    if (!provider_can(provider, OP_READ)) {
        any_grant_read(provider, subject, purpose, done, arg);
    } else if (!provider_can(provider->login, OP_LOGIN)) {
        call_as_app(&call, done, arg);
    } else {
        struct app_read *read = mem_alloc(sizeof(*read));

        *read = (struct app_read){provider, subject, clock_wall(), done, arg};
        call_as_app(&call, on_read_as_app, read);
    }
}

static void on_fetched(void *load, struct result *result)
{
    profile_load_finish(load, result);
}

static void fetch(void *arg, struct profile_load *load)
{
    if (load != NULL)
        users_fetch(profile_load_key(load)->provider, profile_load_key(load)->name, CALL_PLAIN,
                    on_fetched, load);
}

void users_read(const struct provider *provider, const char *subject, enum read_mode mode,
                outcome_fn *done, void *arg)
{
    profile_cache_load(&(struct profile_key){provider, PROFILE_BY_ID, subject}, mode,
                       &(struct profile_fetcher){fetch}, done, arg);
}

struct profile *users_get_cached(const struct provider *provider, const char *subject)
{
    bool refresh_due;
    struct profile *profile =
        profile_cache_get(&(struct profile_key){provider, PROFILE_BY_ID, subject}, &refresh_due);

    if (refresh_due)
        users_read(provider, subject, READ_AHEAD, NULL, NULL);
    return profile;
}
