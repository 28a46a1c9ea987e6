/*
 * JSON Web Tokens (RFC 7519). Nothing in this folder does I/O or reads a clock.
 *
 * Parsing is apart from verifying, so that a caller can choose the key set by the token's `iss`,
 * and can verify again with a newer set after JOSE_UNKNOWN_KEY. Reasons are as in jws.h.
 */
#ifndef IDMUX_JOSE_JWT_H
#define IDMUX_JOSE_JWT_H

#include "gateway/jose/jws.h"

struct jwt {
    struct jws jws; /* has the header */
    json_t *claims; /* an object */
};

/* Times are in milliseconds. A NULL issuer or audience matches no token. */
struct jwt_rules {
    const char *issuer;
    const char *audience; /* `aud` must be this, or an array that holds it */
    int64_t now;
    int64_t leeway;    /* how far the issuer's clock may be from ours, either way */
    bool exp_optional; /* an `exp` that is present is still checked */
    bool iat_required;
};

/*
 * Reads the header and the claims WITHOUT verifying them. After a failure `jwt` is empty, and
 * jwt_free() is harmless.
 */
bool jwt_parse(struct jwt *jwt, const char *token, const char **reason);
void jwt_free(struct jwt *jwt);

/*
 * The claims of a token that needs no verification, because it came over TLS from its issuer. It is
 * a new object, or NULL. The token must have a signature, but may be padded, in either Base64
 * alphabet, of any length and with any header, since none of that matters without verification.
 */
json_t *jwt_read_trusted(const char *token, const char **reason);

/* Calls jws_verify() and then jwt_check_claims(). `typ`, `sub` and the rest are the caller's. */
enum jose_result jwt_verify(const struct jwt *jwt, const struct jwk_set *keys,
                            const struct jwt_rules *rules, const char **reason);

/* Checks `iss`, `aud`, `exp`, `nbf` and `iat`. */
bool jwt_check_claims(const json_t *claims, const struct jwt_rules *rules, const char **reason);

/*
 * Reads a claim such as `exp` as milliseconds, clamped between 0 and TIME_MAX. If the claim is
 * missing or is not a number, it returns false and leaves `*time` alone.
 */
bool jwt_get_time(const json_t *claims, const char *name, int64_t *time);

/* As jws_sign(), with `"typ": "JWT"` unless `header` has another `typ`. */
bool jwt_sign(struct buf *out, const struct signing_key *key, const json_t *header,
              const json_t *claims);

#endif
