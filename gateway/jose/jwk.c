#include "gateway/jose/jwk.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/param_build.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum {
    COORDINATE_SIZE_MAX = 66,
    RSA_EXPONENT_BITS_MAX = 64, /* a longer exponent makes every verification slow */
};

/* Unlike a token, a key may be padded or in the other Base64 alphabet, as some issuers send it. */
static bool read_bytes(struct buf *out, const json_t *object, const char *name)
{
    const char *text = json_get_text(object, name);

    return text != NULL && base64_decode(out, text, strlen(text)) && out->len > 0;
}

static BIGNUM *read_number(const json_t *object, const char *name)
{
    struct buf bytes = {0};
    BIGNUM *number = NULL;

    if (read_bytes(&bytes, object, name))
        number = BN_bin2bn((unsigned char *)bytes.data, (int)bytes.len, NULL);
    buf_free(&bytes);
    return number;
}

static EVP_PKEY *key_from_params(const char *type, OSSL_PARAM_BLD *builder)
{
    OSSL_PARAM *params = OSSL_PARAM_BLD_to_param(builder);
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, type, NULL);
    EVP_PKEY *key = NULL;

    if (params != NULL && context != NULL && EVP_PKEY_fromdata_init(context) == 1)
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, params);
    EVP_PKEY_CTX_free(context);
    OSSL_PARAM_free(params);
    return key;
}

/*
 * OpenSSL imports any two numbers, even the exponent 1, with which anyone can sign. Its own check
 * includes a primality test, which is too slow for an event loop.
 */
static bool rsa_is_sound(const BIGNUM *n, const BIGNUM *e)
{
    return BN_num_bits(n) >= JWA_RSA_BITS_MIN && BN_num_bits(n) <= JWA_RSA_BITS_MAX &&
           BN_is_odd(n) && BN_is_odd(e) && !BN_is_one(e) && BN_num_bits(e) <= RSA_EXPONENT_BITS_MAX;
}

static EVP_PKEY *read_rsa(const json_t *object)
{
    BIGNUM *n = read_number(object, "n"), *e = read_number(object, "e");
    OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    EVP_PKEY *key = NULL;

    if (n != NULL && e != NULL && builder != NULL && rsa_is_sound(n, e) &&
        OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_N, n) &&
        OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_E, e))
        key = key_from_params("RSA", builder);
    OSSL_PARAM_BLD_free(builder);
    BN_free(n);
    BN_free(e);
    return key;
}

/* OpenSSL refuses a point that is off its curve. A coordinate may lack its leading zeros. */
static EVP_PKEY *read_ec(const json_t *object, const struct jwa_key_type *type)
{
    BIGNUM *x = read_number(object, "x"), *y = read_number(object, "y");
    OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    unsigned char point[1 + 2 * COORDINATE_SIZE_MAX] = {POINT_CONVERSION_UNCOMPRESSED};
    size_t size = type->coordinate_size;
    EVP_PKEY *key = NULL;

    if (x != NULL && y != NULL && builder != NULL && BN_bn2binpad(x, point + 1, (int)size) > 0 &&
        BN_bn2binpad(y, point + 1 + size, (int)size) > 0 &&
        OSSL_PARAM_BLD_push_utf8_string(builder, OSSL_PKEY_PARAM_GROUP_NAME, type->crv, 0) &&
        OSSL_PARAM_BLD_push_octet_string(builder, OSSL_PKEY_PARAM_PUB_KEY, point, 1 + 2 * size))
        key = key_from_params("EC", builder);
    OSSL_PARAM_BLD_free(builder);
    BN_free(x);
    BN_free(y);
    return key;
}

static EVP_PKEY *read_ed25519(const json_t *object)
{
    struct buf x = {0};
    EVP_PKEY *key = NULL;

    if (read_bytes(&x, object, "x"))
        key = EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, (unsigned char *)x.data, x.len);
    buf_free(&x);
    return key;
}

static bool is_for_verifying(const json_t *object)
{
    const json_t *use = json_object_get(object, "use");
    const json_t *operations = json_object_get(object, "key_ops");

    if (use != NULL && !text_is(json_text(use), "sig"))
        return false;
    for (size_t i = 0; i < json_array_size(operations); i++) {
        if (text_is(json_text(json_array_get(operations, i)), "verify"))
            return true;
    }
    return operations == NULL;
}

/* Fills `jwk` and returns NULL, or returns why the key is skipped. */
static const char *read_key(struct jwk *jwk, const json_t *object)
{
    const json_t *kid = json_object_get(object, "kid"), *alg = json_object_get(object, "alg");
    const struct jwa *algorithm = jwa_find(json_text(alg));
    const struct jwa_key_type *type =
        jwa_key_type_find(json_get_text(object, "kty"), json_get_text(object, "crv"));

    if (type == NULL)
        return "is not an RSA, P-256, P-384, P-521 or Ed25519 key";
    if (!is_for_verifying(object))
        return "has a `use` or `key_ops` that rules out verifying signatures";
    if (alg != NULL && (algorithm == NULL || algorithm->key_type != type))
        return "has an `alg` that is not accepted for its type of key";
    if (kid != NULL && json_text(kid) == NULL)
        return "has a `kid` that is not text";
    if (json_object_get(object, "d") != NULL)
        return "is a private key, with which every reader of the set could sign";

    bool is_rsa = text_is(type->kty, "RSA");
    EVP_PKEY *key;

    if (is_rsa)
        key = read_rsa(object);
    else if (text_is(type->kty, "EC"))
        key = read_ec(object, type);
    else
        key = read_ed25519(object);
    if (key == NULL)
        return is_rsa ? "is not a valid RSA key of 2048 to 8192 bits"
                      : "is not a point on its curve";

    *jwk = (struct jwk){mem_strdup(json_get_text(object, "kid")), type, algorithm, key};
    return NULL;
}

static struct jwk_set *read_keys(const json_t *list)
{
    struct jwk_set *set = mem_calloc(1, sizeof(*set) + json_array_size(list) * sizeof(struct jwk));

    atomic_init(&set->references, 1);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *reason = read_key(&set->keys[set->count], json_array_get(list, i));

        if (reason == NULL)
            set->count++;
        else if (set->skip_reason == NULL)
            set->skip_reason = reason;
    }
    ERR_clear_error();
    return set;
}

struct jwk_set *jwk_set_parse(const char *text, size_t len, const char **reason)
{
    json_t *document = json_read(text, len, JSON_READ_STRICT, NULL);
    const json_t *list = json_object_get(document, "keys");

    if (document == NULL)
        *reason = "is not valid JSON, or has a member twice";
    else if (!json_is_array(list))
        *reason = "has no `keys` array";
    else if (json_array_size(list) > JWK_SET_KEYS_MAX)
        *reason = "has more than 100 keys";
    else
        *reason = NULL;

    struct jwk_set *set = *reason == NULL ? read_keys(list) : NULL;
    json_decref(document);
    return set;
}

struct jwk_set *jwk_set_hold(struct jwk_set *set)
{
    atomic_fetch_add(&set->references, 1);
    return set;
}

void jwk_set_release(struct jwk_set *set)
{
    if (set == NULL || atomic_fetch_sub(&set->references, 1) > 1)
        return;
    for (size_t i = 0; i < set->count; i++) {
        mem_free(set->keys[i].kid);
        EVP_PKEY_free(set->keys[i].key);
    }
    mem_free(set);
}

static void set_bytes(json_t *object, const char *name, const void *bytes, size_t len)
{
    struct buf text = {0};

    base64_encode(&text, bytes, len, BASE64_URL);
    json_set_text(object, name, text.data);
    buf_free(&text);
}

/* Sets a member to the key's number `param`, padded to at least `size` bytes. */
static bool export_number(json_t *object, const char *name, const EVP_PKEY *key, const char *param,
                          size_t size)
{
    unsigned char bytes[JWA_RSA_BITS_MAX / 8];
    BIGNUM *number = NULL;

    if (EVP_PKEY_get_bn_param(key, param, &number) != 1)
        return false;
    size = MAX(size, (size_t)BN_num_bytes(number));

    bool fits = size <= sizeof(bytes) && BN_bn2binpad(number, bytes, (int)size) > 0;
    if (fits)
        set_bytes(object, name, bytes, size);
    BN_free(number);
    return fits;
}

static bool export_members(json_t *object, const EVP_PKEY *key, const struct jwa_key_type *type)
{
    unsigned char x[COORDINATE_SIZE_MAX];
    size_t size = type->coordinate_size;

    json_set_text(object, "kty", type->kty);
    json_set_text(object, "crv", type->crv);
    if (text_is(type->kty, "RSA"))
        return export_number(object, "n", key, OSSL_PKEY_PARAM_RSA_N, 0) &&
               export_number(object, "e", key, OSSL_PKEY_PARAM_RSA_E, 0);
    if (text_is(type->kty, "EC"))
        return export_number(object, "x", key, OSSL_PKEY_PARAM_EC_PUB_X, size) &&
               export_number(object, "y", key, OSSL_PKEY_PARAM_EC_PUB_Y, size);

    if (EVP_PKEY_get_raw_public_key(key, x, &size) != 1)
        return false;
    set_bytes(object, "x", x, size);
    return true;
}

json_t *jwk_export(const EVP_PKEY *key)
{
    const struct jwa_key_type *type = jwa_key_type_of(key);
    json_t *object = json_object();

    if (type != NULL && export_members(object, key, type))
        return object;
    ERR_clear_error();
    json_decref(object);
    return NULL;
}
