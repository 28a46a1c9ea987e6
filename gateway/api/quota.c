#include "gateway/api/quota.h"

enum { USER_MULTIPLE = 1, PROVIDER_MULTIPLE = 3, CALLER_MULTIPLE = 7, USER_COUNTERS = 4096 };

/* Workers check and count in two steps, so each may exceed a share by one request. */
static _Atomic int64_t waiting;
static _Atomic int64_t by_user[USER_COUNTERS]; /* by hash, so two users may share a counter */
static struct registry by_caller = {.size = sizeof(_Atomic int64_t)};
static struct registry by_provider = {.size = sizeof(_Atomic int64_t)};

/* Requests to routes that take no key count as one caller. */
static const char anonymous[] = "";

static bool take(_Atomic int64_t *held, int64_t share, const char *whose, struct fault *fault)
{
    if (*held < share) {
        ++*held;
        return true;
    }
    fault_set(fault, FAULT_OVERLOADED,
              "Too many requests %s are under way (limits.requests). Try again shortly.", whose);
    fault->retry_after = 1;
    return false;
}

bool quota_take(struct quota *quota, const struct config *config, const struct caller *caller,
                const struct provider *provider, const char *subject, struct fault *fault)
{
    int64_t unused = config->limits.requests - waiting + (quota->caller != NULL);
    const char *name = caller ? caller->name : anonymous;

    if (quota->caller == NULL) {
        if (!take(registry_get(&by_caller, name), unused * CALLER_MULTIPLE, "from this caller",
                  fault))
            return false;
        quota->caller = name;
        waiting++;
    }

    if (provider != NULL && !(quota->providers >> provider->index & 1)) {
        if (!take(registry_get(&by_provider, provider->name), unused * PROVIDER_MULTIPLE,
                  "to this provider", fault))
            return false;
        quota->providers |= UINT64_C(1) << provider->index;
    }

    if (provider != NULL && subject != NULL && quota->user == NULL) {
        _Atomic int64_t *held =
            &by_user[quick_hash(subject, strlen(subject), provider->index) % USER_COUNTERS];

        if (!take(held, unused * USER_MULTIPLE, "for this user", fault))
            return false;
        quota->user = held;
    }
    return true;
}

void quota_release(struct quota *quota, const struct config *config)
{
    if (quota->caller == NULL)
        return;

    waiting--;
    --*(_Atomic int64_t *)registry_get(&by_caller, quota->caller);
    for (size_t i = 0; i < config->provider_count; i++) {
        if (quota->providers >> i & 1)
            --*(_Atomic int64_t *)registry_get(&by_provider, config->providers[i].name);
    }
    if (quota->user != NULL)
        --*quota->user;
    *quota = (struct quota){0};
}
