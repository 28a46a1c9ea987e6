/* The keys of everything that is kept. They are part of the stored format (docs/storage.md). */
#ifndef IDMUX_STORE_KEYS_H
#define IDMUX_STORE_KEYS_H

#include "gateway/config/config.h"

enum { TOKEN_HASH_SIZE = 2 * DIGEST_SIZE + 1 };

struct key {
    char text[PROVIDER_NAME_MAX + SUBJECT_MAX + 32];
};

enum key_kind {
    /* For key_for(), by subject. */
    KEY_PROFILE = 'p',
    KEY_INVALIDATED_AT = 'm', /* when the user's profiles were last invalidated */
    KEY_WRITE_LOCK = 'c',
    /* For key_for(), by the hash of a vendor's token. */
    KEY_TOKEN_PROFILE = 'v',
    KEY_TOKEN_EXPIRY = 'x',
    /* For key_for(), by the name of a user's grant. */
    KEY_GRANT_PROFILE = 'q',

    /* For key_in_app(), by subject. */
    KEY_SHARED_GRANT = 'g',
    KEY_SESSION_INDEX = 'u',
    KEY_UNLISTED_ENDED_AT = 'e', /* when the user's sessions that are in no list were ended */
    /* For key_in_app(), by the hash of the vendor's id for a session or for a logout notice. */
    KEY_VENDOR_SESSION = 'i',
    KEY_NOTICE_SEEN = 'j',
};

/* Each returns the key's text. */
const char *key_for(struct key *key, enum key_kind kind, const struct provider *provider,
                    const char *name);

/* The same for what must not be found once the provider's name points at another app. */
const char *key_in_app(struct key *key, enum key_kind kind, const struct provider *provider,
                       const char *name);

/* A user's shared grant, or with a NULL subject the app's own, which providers of one app share. */
const char *key_for_grant(struct key *key, const struct provider *provider, const char *subject);

/* A session, and the grant that is its own, are known by the hash of the session's token. */
const char *key_for_own_grant(struct key *key, const char *token_hash);
const char *key_for_session(struct key *key, const char *token_hash);

/* Tokens are known by this, so that no key holds one. Returns `hash`. */
const char *hash_token(char hash[TOKEN_HASH_SIZE], const char *token);

#endif
