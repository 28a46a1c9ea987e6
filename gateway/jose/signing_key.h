/* A private key, and the algorithm that it signs with. */
#ifndef IDMUX_JOSE_SIGNING_KEY_H
#define IDMUX_JOSE_SIGNING_KEY_H

#include "gateway/jose/jwa.h"

/* It is immutable, so threads may share it for as long as its owner keeps it. */
struct signing_key {
    const struct jwa *algorithm;
    EVP_PKEY *key;
};

/*
 * Reads a private key from PEM, in PKCS#8 or the traditional format. Line breaks may be written as
 * `\n`, as they are in a key that was copied out of a JSON file. With a NULL `algorithm`, an RSA
 * key signs with RS256 and any other with the one algorithm for its curve.
 *
 * On failure it returns NULL, and `*reason` is static text that completes "The key ...".
 */
struct signing_key *signing_key_read(const char *pem, const char *algorithm, const char **reason);

/* `key` may be NULL. */
void signing_key_free(struct signing_key *key);

#endif
