#include "gateway/api/access.h"

#include <strings.h>

#include <openssl/crypto.h>

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

static struct registry windows = RATE_WINDOWS;

/* Every digest is compared, in constant time, so that timing reveals nothing about any key. */
static const struct caller *find_caller(const struct config *config, const char *key)
{
    const struct caller *found = NULL;
    uint8_t digest[DIGEST_SIZE];

    sha256(digest, key, strlen(key));
    for (size_t i = 0; i < config->caller_count; i++) {
        const struct caller *caller = &config->callers[i];

        for (size_t k = 0; k < caller->key_count; k++) {
            if (CRYPTO_memcmp(caller->key_digests[k], digest, DIGEST_SIZE) == 0)
                found = caller;
        }
    }
    return found;
}

const struct caller *access_authenticate(const struct config *config, const char *authorization,
                                         struct fault *fault)
{
    static const char scheme[] = "Bearer ";

    if (authorization == NULL || strncasecmp(authorization, scheme, strlen(scheme)) != 0) {
        fault_set(fault, FAULT_UNAUTHENTICATED, "Send `Authorization: Bearer <caller key>`.");
        return NULL;
    }

    const char *key = authorization + strlen(scheme);
    while (*key == ' ')
        key++;

    const struct caller *caller = find_caller(config, key);
    if (caller == NULL)
        fault_set(fault, FAULT_UNAUTHENTICATED,
                  "No caller has this key. A user's token belongs in X-User-Token.");
    return caller;
}

bool access_admit(const struct caller *caller, bitset scopes, struct fault *fault)
{
    bitset missing = scopes & ~caller->scopes;
    int64_t wait =
        caller->rate_limit.count > 0
            ? rate_take_named(&windows, caller->name, caller->rate_limit, 1, clock_steady())
            : 0;

    if (wait > 0) {
        fault_set(fault, FAULT_RATE_LIMITED,
                  "This caller is over its rate_limit. Try again after Retry-After.");
        fault_retry_after(fault, wait);
        return false;
    }
    return missing == 0 || fault_set(fault, FAULT_FORBIDDEN, "This caller lacks the scope `%s`.",
                                     scope_names[__builtin_ctz(missing)]);
}

bool access_has_provider(const struct caller *caller, const struct provider *provider)
{
    return (caller->providers >> provider->index & 1) != 0;
}

bool access_check_provider(const struct caller *caller, const struct provider *provider,
                           struct fault *fault)
{
    return access_has_provider(caller, provider) ||
           fault_set(fault, FAULT_FORBIDDEN, "This caller may not use the provider `%s`.",
                     provider->name);
}

const struct provider *access_provider(const struct config *config, const struct caller *caller,
                                       const char *name, size_t len, struct fault *fault)
{
    const struct provider *provider = config_provider(config, name, len);

    if (provider == NULL)
        fault_set(fault, FAULT_UNKNOWN_PROVIDER,
                  "No provider is named `%.*s`. GET /providers lists them.",
                  (int)MIN(len, PROVIDER_NAME_MAX), name);
    return provider != NULL && access_check_provider(caller, provider, fault) ? provider : NULL;
}

const struct provider *access_user(const struct config *config, const struct caller *caller,
                                   const char *id, const char **subject, struct fault *fault)
{
    const char *colon = strchr(id, ':');

    if (colon == NULL || colon == id || !subject_is_valid(colon + 1)) {
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "A user id is `<provider>:<subject>`. The subject is 1 to %d bytes without "
                  "control characters, and not `.` or `..`.",
                  SUBJECT_MAX);
        return NULL;
    }
    *subject = colon + 1;
    return access_provider(config, caller, id, (size_t)(colon - id), fault);
}

bool access_has_fields(const struct caller *caller, bitset fields)
{
    return (fields & ~caller->fields) == 0;
}

bool access_check_fields(const struct caller *caller, bitset fields, const char *use,
                         struct fault *fault)
{
    return access_has_fields(caller, fields) ||
           fault_set(fault, FAULT_FORBIDDEN, "This caller may not %s the field `%s`.", use,
                     field_names[__builtin_ctz(fields & ~caller->fields)]);
}

bool access_check_query(const struct caller *caller, const struct query *query, struct fault *fault)
{
    bitset filtered = 0;

    for (size_t i = 0; i < query->filter_count; i++)
        filtered |= BIT(filter_field(query->filters[i].kind)) & FIELDS_ALL;

    return access_check_fields(caller, filtered, "filter on", fault) &&
           (query->sort == NULL ||
            access_check_fields(caller, BIT(sort_field(query->sort)), "sort by", fault));
}

bitset access_filter_fields(const struct provider *provider, enum filter_kind kind)
{
    return kind == FILTER_SEARCH ? provider->vendor.capabilities.searched : BIT(filter_field(kind));
}

void access_write_user(const struct caller *caller, const struct profile *profile, bitset wanted,
                       struct buf *out)
{
    profile_write(profile, caller->fields & wanted, out);
}

const char *access_provider_message(const struct caller *caller, const struct fault *fault)
{
    return caller != NULL && caller->fields == FIELDS_ALL ? fault->provider_message : NULL;
}
