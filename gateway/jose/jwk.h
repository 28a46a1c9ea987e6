/* Public keys as JSON Web Keys (RFC 7517). */
#ifndef IDMUX_JOSE_JWK_H
#define IDMUX_JOSE_JWK_H

#include <stdatomic.h>

#include "gateway/base/json.h"
#include "gateway/jose/jwa.h"

enum { JWK_SET_KEYS_MAX = 100 };

struct jwk {
    char *kid; /* NULL if it has none */
    const struct jwa_key_type *type;
    const struct jwa *algorithm; /* NULL if any algorithm for its type may be used */
    EVP_PKEY *key;
};

/* A set is immutable and counted, so threads may share it. */
struct jwk_set {
    _Atomic size_t references;
    const char *skip_reason; /* completes "A key was skipped because it ..."; NULL if none was */
    size_t count;
    struct jwk keys[];
};

/*
 * Reads `{"keys": [...]}` and returns a set with one reference. Keys that cannot verify a signature
 * are skipped, so the set may be empty. On failure it returns NULL, and `*reason` is static text
 * that completes "The key set ...".
 */
struct jwk_set *jwk_set_parse(const char *text, size_t len, const char **reason);

/* Adds a reference and returns `set`. */
struct jwk_set *jwk_set_hold(struct jwk_set *set);

/* Drops a reference, and frees the set with the last one. `set` may be NULL. */
void jwk_set_release(struct jwk_set *set);

/* A new object with the public half of `key`, without `kid` or `alg`; NULL for an unknown type. */
json_t *jwk_export(const EVP_PKEY *key);

#endif
