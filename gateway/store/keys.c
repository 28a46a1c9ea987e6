#include "gateway/store/keys.h"

#include <inttypes.h>
#include <stdio.h>

#include "gateway/base/text.h"

const char *key_for(struct key *key, enum key_kind kind, const struct provider *provider,
                    const char *name)
{
    char *end = stpcpy(key->text + 1, provider->name);

    key->text[0] = (char)kind;
    *end++ = ':';
    text_copy(end, SUBJECT_MAX + 1, name);
    return key->text;
}

const char *key_in_app(struct key *key, enum key_kind kind, const struct provider *provider,
                       const char *name)
{
    snprintf(key->text, sizeof(key->text), "%c%s:%016" PRIx64 ":%s", kind, provider->name,
             provider->app, name);
    return key->text;
}

const char *key_for_grant(struct key *key, const struct provider *provider, const char *subject)
{
    if (subject != NULL)
        return key_in_app(key, KEY_SHARED_GRANT, provider, subject);
    snprintf(key->text, sizeof(key->text), "a%016" PRIx64, provider->app);
    return key->text;
}

/* No provider's name starts with a slash, so this is never the key of a shared grant. */
const char *key_for_own_grant(struct key *key, const char *token_hash)
{
    snprintf(key->text, sizeof(key->text), "g/%s", token_hash);
    return key->text;
}

const char *key_for_session(struct key *key, const char *token_hash)
{
    key->text[0] = 's';
    text_copy(key->text + 1, TOKEN_HASH_SIZE, token_hash);
    return key->text;
}

const char *hash_token(char hash[TOKEN_HASH_SIZE], const char *token)
{
    uint8_t digest[DIGEST_SIZE];

    sha256(digest, token, strlen(token));
    hex_encode(hash, digest, sizeof(digest));
    return hash;
}
