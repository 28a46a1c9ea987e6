/*
 * The signature algorithms of RFC 7518 and RFC 8037, and the types of key that they take.
 *
 * The list is fixed. It has neither `none` nor HMAC, so a token cannot switch verification off or
 * have a public key used as a shared secret.
 */
#ifndef IDMUX_JOSE_JWA_H
#define IDMUX_JOSE_JWA_H

#include <stdbool.h>

#include <openssl/types.h>

#include "gateway/base/buf.h"

/* The upper bound limits how long one signature can hold up an event loop. */
enum { JWA_RSA_BITS_MIN = 2048, JWA_RSA_BITS_MAX = 8192 };

enum jwa_scheme { JWA_RSA_PKCS1, JWA_RSA_PSS, JWA_ECDSA, JWA_EDDSA };

struct jwa_key_type {
    const char *kty;        /* as in a JWK */
    const char *crv;        /* as in a JWK; NULL for RSA */
    size_t coordinate_size; /* in bytes; 0 for RSA */
};

struct jwa {
    const char *name;
    const struct jwa_key_type *key_type;
    enum jwa_scheme scheme;
    const char *digest; /* NULL for EdDSA, which does its own hashing */
};

/* Types and algorithms are static, so their addresses can be compared. */
const struct jwa *jwa_find(const char *name);

/* The usual algorithm for a type of key, which for RSA is RS256. */
const struct jwa *jwa_default(const struct jwa_key_type *type);

/* These return NULL for a type that no algorithm takes. */
const struct jwa_key_type *jwa_key_type_find(const char *kty, const char *crv);
const struct jwa_key_type *jwa_key_type_of(const EVP_PKEY *key);

/* For both of these, the key must be of the algorithm's type. jwa_sign() appends to `signature`. */
bool jwa_sign(const struct jwa *algorithm, EVP_PKEY *key, const struct buf *input,
              struct buf *signature);
bool jwa_verify(const struct jwa *algorithm, EVP_PKEY *key, const struct buf *input,
                const struct buf *signature);

#endif
