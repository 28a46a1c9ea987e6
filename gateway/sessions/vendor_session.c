#include "gateway/sessions/vendor_session.h"

#include "gateway/store/extend.h"
#include "gateway/store/keys.h"

static const char *key_of(struct key *key, const struct provider *provider,
                          const char *vendor_session)
{
    char hash[TOKEN_HASH_SIZE];

    return key_in_app(key, KEY_VENDOR_SESSION, provider, hash_token(hash, vendor_session));
}

void vendor_session_remember(const struct provider *provider, const char *vendor_session,
                             const char *subject, int64_t needed_until, stored_fn *done, void *arg)
{
    struct key key;

    store_extend(key_of(&key, provider, vendor_session), subject, needed_until, done, arg);
}

void vendor_session_find(const struct provider *provider, const char *vendor_session,
                         lookup_fn *done, void *arg)
{
    struct key key;

    store_get(key_of(&key, provider, vendor_session), 0, done, arg);
}
