#include "gateway/users/read.h"

#include "gateway/sessions/user_grant.h"
#include "gateway/tokens/call.h"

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

void users_fetch(const struct provider *provider, const char *subject, enum call_purpose purpose,
                 result_fn *done, void *arg)
{
    if (provider_can(provider, OP_READ))
        call_as_app(&(struct vendor_call){provider, {OP_READ, .subject = subject}, purpose}, done,
                    arg);
    else
        user_grant_read_user(provider, subject, purpose, done, arg);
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
