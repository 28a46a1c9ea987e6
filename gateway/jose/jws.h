/*
 * JSON Web Signatures in the compact form (RFC 7515). Most callers want jwt.h, which adds claims.
 *
 * Each `*reason` is NULL on success. Otherwise it is static text that completes "The token ...".
 * It quotes nothing of the token, so it may go into a log or a reply.
 */
#ifndef IDMUX_JOSE_JWS_H
#define IDMUX_JOSE_JWS_H

#include "gateway/jose/jwk.h"
#include "gateway/jose/signing_key.h"

enum {
    JWS_SIZE_MAX = 64 * 1024,
    JWS_KEYS_TRIED_MAX = 8, /* bounds the work that a forged token can cause */
};

/* Zero is a refusal, so a result that was never set admits nobody. */
enum jose_result {
    JOSE_MALFORMED,     /* it cannot be parsed, or its algorithm is not accepted */
    JOSE_UNKNOWN_KEY,   /* a newer key set might verify it */
    JOSE_BAD_SIGNATURE, /* the key that it names is in the set, and did not sign it */
    JOSE_BAD_CLAIMS,    /* only from jwt_verify(): it is genuine, but breaks the caller's rules */
    JOSE_VALID,
};

struct jws {
    json_t *header; /* an object with an `alg` */
    struct buf payload;
    struct buf signature;
    struct buf signing_input; /* the token up to its second dot */
};

/*
 * Checks the form and verifies nothing. It refuses an unsigned token and one with `crit`, but takes
 * any other `alg`, since a token that needs no verification may have been signed with HMAC.
 * After a failure `jws` is empty, and jws_free() is harmless.
 */
bool jws_parse(struct jws *jws, const char *token, const char **reason);
void jws_free(struct jws *jws);

/*
 * Verifies a parsed token with the keys that have its `kid` and fit its `alg`. Keys that the token
 * itself offers (`jwk`, `jku`, `x5c`, `x5u`) are ignored. `keys` may be NULL, for an empty set.
 *
 * A token without `kid` is tried with the keys that fit. If none verifies it, the result is
 * JOSE_UNKNOWN_KEY, because a forgery looks the same as a rotated key. Anyone can cause that
 * result, so limit the rate at which it fetches keys.
 */
enum jose_result jws_verify(const struct jws *jws, const struct jwk_set *keys, const char **reason);

/*
 * Appends a token, or returns false and appends nothing if OpenSSL fails. `header` is NULL or an
 * object of more members, such as `kid`; it cannot change `alg`.
 */
bool jws_sign(struct buf *out, const struct signing_key *key, const json_t *header,
              const struct buf *payload);

#endif
