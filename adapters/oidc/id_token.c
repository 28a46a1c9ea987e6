#include "adapters/oidc/id_token.h"

#include <stdlib.h>
#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

/* For `nbf`, which is often the very second of issue. A new token's `exp` needs no allowance. */
#define CLOCK_SKEW MINUTES(5)

/* Strictly, so that no claim can be there twice. */
static json_t *read_part(const char *text)
{
    struct buf decoded = {0};
    json_t *part = NULL;

    if (text != NULL && base64_decode(&decoded, text, strlen(text)))
        part = json_read(buf_text(&decoded), decoded.len, JSON_READ_STRICT, NULL);
    buf_free(&decoded);
    return part;
}

/* In milliseconds, or 0. A NumericDate may have a fraction. */
static double time_in(const json_t *claims, const char *name)
{
    const json_t *value = json_object_get(claims, name);
    struct buf digits = {0};

    if (value != NULL && json_is_numeric(value))
        json_write(&digits, value);

    double seconds = strtod(buf_text(&digits), NULL);
    buf_free(&digits);
    return seconds * 1000;
}

static bool names_audience(const json_t *audience, const char *client_id)
{
    for (size_t i = 0; i < json_array_size(audience); i++) {
        if (text_is(json_text(json_array_get(audience, i)), client_id))
            return true;
    }
    return text_is(json_text(audience), client_id);
}

/* NULL, or what completes "The provider's ID token ...". */
static const char *check_claims(const json_t *claims, const char *issuer, const char *client_id)
{
    const json_t *audience = json_object_get(claims, "aud");
    const json_t *party = json_object_get(claims, "azp");

    if (!text_is(json_get_text(claims, "iss"), issuer))
        return "has an `iss` other than the configured issuer";
    if (!names_audience(audience, client_id))
        return "has an `aud` without the configured client_id";
    if ((party != NULL || json_array_size(audience) > 1) && !text_is(json_text(party), client_id))
        return "is for other clients too, and its `azp` is not the configured client_id";
    if (time_in(claims, "exp") <= (double)clock_wall())
        return "has no `exp`, or one that has passed by this host's clock";
    if (time_in(claims, "nbf") > (double)(clock_wall() + CLOCK_SKEW))
        return "has an `nbf` that is yet to come by this host's clock";
    if (json_get_text(claims, "sub") == NULL)
        return "has no `sub`";
    return NULL;
}

json_t *id_token_read(const char *token, const char *issuer, const char *client_id,
                      struct fault *fault)
{
    char *copy = mem_strdup(token), *rest = copy;
    json_t *header = read_part(strsep(&rest, "."));
    json_t *claims = read_part(strsep(&rest, "."));
    const char *algorithm = json_get_text(header, "alg"), *problem;

    if (algorithm == NULL || !json_is_object(claims) || rest == NULL || strchr(rest, '.') != NULL)
        problem = "is malformed or encrypted";
    else if (strcasecmp(algorithm, "none") == 0 || rest[0] == '\0')
        problem = "is unsigned";
    else
        problem = check_claims(claims, issuer, client_id);

    mem_free(copy);
    json_decref(header);
    if (problem == NULL)
        return claims;

    json_decref(claims);
    fault_set(fault, FAULT_PROVIDER_ERROR, "The provider's ID token %s.", problem);
    return NULL;
}
