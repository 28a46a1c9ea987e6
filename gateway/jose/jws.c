#include "gateway/jose/jws.h"

#include <strings.h>

#include "gateway/base/text.h"

/* base64_decode() refuses stray final bits, so in this alphabet each value has one spelling. */
static bool decode_part(struct buf *out, const char *start, const char *end)
{
    size_t len = (size_t)(end - start);

    return strspn(start, TEXT_ALNUM "-_") == len && base64_decode(out, start, len);
}

static const char *check_header(const struct jws *jws)
{
    const char *algorithm = json_get_text(jws->header, "alg");
    const json_t *kid = json_object_get(jws->header, "kid");

    if (!json_is_object(jws->header))
        return "has a header that is not a JSON object, or has a member twice";
    if (algorithm == NULL)
        return "has no `alg`";
    if (strcasecmp(algorithm, "none") == 0 || jws->signature.len == 0)
        return "is unsigned";
    if (json_object_get(jws->header, "crit") != NULL)
        return "has a `crit` header, and no extension is supported";
    if (kid != NULL && json_text(kid) == NULL)
        return "has a `kid` that is not text";
    return NULL;
}

static const char *parse(struct jws *jws, const char *token)
{
    size_t len = strnlen(token, JWS_SIZE_MAX + 1);

    if (len > JWS_SIZE_MAX)
        return "is longer than 64 KiB";

    const char *first_dot = strchr(token, '.');
    const char *second_dot = first_dot ? strchr(first_dot + 1, '.') : NULL;

    if (second_dot == NULL || strchr(second_dot + 1, '.') != NULL)
        return "is malformed or encrypted: it does not have three parts";

    struct buf header = {0};
    bool decoded = decode_part(&header, token, first_dot) &&
                   decode_part(&jws->payload, first_dot + 1, second_dot) &&
                   decode_part(&jws->signature, second_dot + 1, token + len);

    if (decoded) {
        jws->header = json_read(buf_text(&header), header.len, JSON_READ_STRICT, NULL);
        buf_add(&jws->signing_input, token, (size_t)(second_dot - token));
    }
    buf_free(&header);
    return decoded ? check_header(jws) : "has a part that is not Base64url without padding";
}

bool jws_parse(struct jws *jws, const char *token, const char **reason)
{
    *jws = (struct jws){0};
    *reason = parse(jws, token);
    if (*reason != NULL)
        jws_free(jws);
    return *reason == NULL;
}

void jws_free(struct jws *jws)
{
    json_decref(jws->header);
    buf_free(&jws->payload);
    buf_free(&jws->signature);
    buf_free(&jws->signing_input);
    *jws = (struct jws){0};
}

static bool key_fits(const struct jwk *jwk, const struct jwa *algorithm)
{
    return jwk->type == algorithm->key_type &&
           (jwk->algorithm == NULL || jwk->algorithm == algorithm);
}

enum jose_result jws_verify(const struct jws *jws, const struct jwk_set *keys, const char **reason)
{
    const struct jwa *algorithm = jwa_find(json_get_text(jws->header, "alg"));
    const char *kid = json_get_text(jws->header, "kid");
    bool kid_is_known = false;
    size_t tried = 0;

    if (algorithm == NULL) {
        *reason = "has an `alg` other than RS256/384/512, PS256/384/512, ES256/384/512 or EdDSA";
        return JOSE_MALFORMED;
    }

    /* Several keys may share a `kid`, for example one of each type. */
    for (size_t i = 0; keys != NULL && i < keys->count && tried < JWS_KEYS_TRIED_MAX; i++) {
        const struct jwk *jwk = &keys->keys[i];

        if (text_is(kid, jwk->kid))
            kid_is_known = true;
        else if (kid != NULL)
            continue;
        if (!key_fits(jwk, algorithm))
            continue;

        tried++;
        if (jwa_verify(algorithm, jwk->key, &jws->signing_input, &jws->signature)) {
            *reason = NULL;
            return JOSE_VALID;
        }
    }

    if (kid_is_known) {
        *reason = tried > 0 ? "has a wrong signature" : "has an `alg` that does not fit its key";
        return JOSE_BAD_SIGNATURE;
    }
    *reason = kid != NULL ? "has a `kid` that matches none of the issuer's usable keys"
                          : "has no `kid`, and a signature that no key tried could verify";
    return JOSE_UNKNOWN_KEY;
}

static void write_header(struct buf *out, const struct jwa *algorithm, const json_t *more)
{
    json_t *header = json_pack("{s:s}", "alg", algorithm->name);
    struct buf text = {0};

    if (more != NULL)
        json_object_update_missing(header, (json_t *)more);
    json_write(&text, header);
    base64_encode(out, text.data, text.len, BASE64_URL);
    json_decref(header);
    buf_free(&text);
}

bool jws_sign(struct buf *out, const struct signing_key *key, const json_t *header,
              const struct buf *payload)
{
    struct buf input = {0}, signature = {0};

    write_header(&input, key->algorithm, header);
    buf_putc(&input, '.');
    base64_encode(&input, buf_text(payload), payload->len, BASE64_URL);

    bool made = jwa_sign(key->algorithm, key->key, &input, &signature);
    if (made) {
        buf_add(out, input.data, input.len);
        buf_putc(out, '.');
        base64_encode(out, signature.data, signature.len, BASE64_URL);
    }
    buf_free(&input);
    buf_free(&signature);
    return made;
}
