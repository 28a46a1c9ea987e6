/* The keys of everything that is kept. They are part of the stored format (docs/storage.md). */
#ifndef IDMUX_STORE_KEYS_H
#define IDMUX_STORE_KEYS_H

#include "gateway/config/config.h"

enum { TOKEN_HASH_SIZE = 2 * DIGEST_SIZE + 1 };

struct key {
    char text[PROVIDER_NAME_MAX + SUBJECT_MAX + 32];
};

enum key_kind {
    /* By subject. */
    KEY_PROFILE = 'p',
    KEY_INVALIDATED_AT =
        'm', /* when the user last changed, for the views that cannot be found by user */
    KEY_WRITE_LOCK = 'c',
    /* By the hash of a vendor's token. */
    KEY_TOKEN_PROFILE = 'v',
    KEY_TOKEN_EXPIRY = 'x',
};

/* Each returns the key's text. */
const char *key_for(struct key *key, enum key_kind kind, const struct provider *provider,
                    const char *name);

/* A user's grant, or with a NULL subject the app's own, which providers of one app share. */
const char *key_for_grant(struct key *key, const struct provider *provider, const char *subject);

const char *key_for_session(struct key *key, const char *token_hash);

/* Tokens are known by this, so that no key holds one. Returns `hash`. */
const char *hash_token(char hash[TOKEN_HASH_SIZE], const char *token);

#endif
