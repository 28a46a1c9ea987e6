#include "gateway/jose/jwt.h"

#include <stdlib.h>
#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

bool jwt_parse(struct jwt *jwt, const char *token, const char **reason)
{
    const struct buf *payload = &jwt->jws.payload;

    jwt->claims = NULL;
    if (!jws_parse(&jwt->jws, token, reason))
        return false;

    jwt->claims = json_read(buf_text(payload), payload->len, JSON_READ_STRICT, NULL);
    if (json_is_object(jwt->claims))
        return true;

    *reason = "has claims that are not a JSON object, or has a claim twice";
    jwt_free(jwt);
    return false;
}

void jwt_free(struct jwt *jwt)
{
    jws_free(&jwt->jws);
    json_decref(jwt->claims);
    jwt->claims = NULL;
}

/* Strictly, so that no member can be there twice. `text` may be NULL. */
static json_t *read_part(const char *text)
{
    struct buf decoded = {0};
    json_t *part = NULL;

    if (text != NULL && base64_decode(&decoded, text, strlen(text)))
        part = json_read(buf_text(&decoded), decoded.len, JSON_READ_STRICT, NULL);
    buf_free(&decoded);
    return part;
}

json_t *jwt_read_trusted(const char *token, const char **reason)
{
    char *copy = mem_strdup(token), *rest = copy;
    json_t *header = read_part(strsep(&rest, "."));
    json_t *claims = read_part(strsep(&rest, "."));
    const char *algorithm = json_get_text(header, "alg");

    if (algorithm == NULL || !json_is_object(claims) || rest == NULL || strchr(rest, '.') != NULL)
        *reason = "is malformed or encrypted";
    else if (strcasecmp(algorithm, "none") == 0 || rest[0] == '\0')
        *reason = "is unsigned";
    else
        *reason = NULL;

    mem_free(copy);
    json_decref(header);
    if (*reason == NULL)
        return claims;
    json_decref(claims);
    return NULL;
}

bool jwt_get_time(const json_t *claims, const char *name, int64_t *time)
{
    const json_t *value = json_object_get(claims, name);
    struct buf digits = {0};

    if (!json_is_numeric(value))
        return false;

    /* json_read() keeps a number with a fraction as its digits. */
    json_write(&digits, value);

    double milliseconds = strtod(buf_text(&digits), NULL) * 1000;
    *time = (int64_t)MAX(0, MIN(milliseconds, (double)TIME_MAX));
    buf_free(&digits);
    return true;
}

static bool names_audience(const json_t *aud, const char *audience)
{
    for (size_t i = 0; i < json_array_size(aud); i++) {
        if (text_is(json_text(json_array_get(aud, i)), audience))
            return true;
    }
    return text_is(json_text(aud), audience);
}

static bool read_optional_time(const json_t *claims, const char *name, int64_t *time)
{
    return json_object_get(claims, name) == NULL || jwt_get_time(claims, name, time);
}

static const char *check_times(const json_t *claims, const struct jwt_rules *rules)
{
    int64_t expires = TIME_MAX, not_before = 0, issued = 0;

    if (!rules->exp_optional && json_object_get(claims, "exp") == NULL)
        return "has no `exp`";
    if (rules->iat_required && json_object_get(claims, "iat") == NULL)
        return "has no `iat`";
    if (!read_optional_time(claims, "exp", &expires) ||
        !read_optional_time(claims, "nbf", &not_before) ||
        !read_optional_time(claims, "iat", &issued))
        return "has an `exp`, `nbf` or `iat` that is not a number";

    if (expires <= rules->now - rules->leeway)
        return "has an `exp` that has passed by this host's clock";
    if (not_before > rules->now + rules->leeway)
        return "has an `nbf` that is yet to come by this host's clock";
    if (issued > rules->now + rules->leeway)
        return "has an `iat` that is yet to come by this host's clock";
    return NULL;
}

bool jwt_check_claims(const json_t *claims, const struct jwt_rules *rules, const char **reason)
{
    if (!text_is(json_get_text(claims, "iss"), rules->issuer))
        *reason = "has an `iss` other than the configured issuer";
    else if (!names_audience(json_object_get(claims, "aud"), rules->audience))
        *reason = "has an `aud` without the expected audience";
    else
        *reason = check_times(claims, rules);
    return *reason == NULL;
}

enum jose_result jwt_verify(const struct jwt *jwt, const struct jwk_set *keys,
                            const struct jwt_rules *rules, const char **reason)
{
    enum jose_result result = jws_verify(&jwt->jws, keys, reason);

    if (result == JOSE_VALID && !jwt_check_claims(jwt->claims, rules, reason))
        return JOSE_BAD_CLAIMS;
    return result;
}

bool jwt_sign(struct buf *out, const struct signing_key *key, const json_t *header,
              const json_t *claims)
{
    json_t *typed = json_pack("{s:s}", "typ", "JWT");
    struct buf payload = {0};

    if (header != NULL)
        json_object_update(typed, (json_t *)header);
    json_write(&payload, claims);

    bool made = jws_sign(out, key, typed, &payload);
    json_decref(typed);
    buf_free(&payload);
    return made;
}
