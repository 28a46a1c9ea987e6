#include "gateway/sessions/grant_id.h"

#include "gateway/base/text.h"

bool grants_show_users(const struct provider *provider)
{
    return !provider_can(provider->login, OP_READ);
}

bool grants_are_kept(const struct provider *provider)
{
    return provider_can(provider->login, OP_LOGIN) &&
           (grants_show_users(provider) || provider_can(provider->login, OP_REVOKE));
}

struct grant_id grant_id_of(enum grant_kind kind, const char *subject, const char *session_hash)
{
    struct grant_id id = {kind};

    if (kind == GRANT_OWN)
        text_copy(id.name, sizeof(id.name), session_hash);
    else if (kind == GRANT_SHARED)
        hash_token(id.name, subject);
    return id;
}

const char *grant_id_key(const struct grant_id *id, const struct provider *provider,
                         const char *subject, struct key *key)
{
    return id->kind == GRANT_OWN ? key_for_own_grant(key, id->name)
                                 : key_for_grant(key, provider, subject);
}
