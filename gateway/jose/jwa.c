#include "gateway/jose/jwa.h"

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/objects.h>
#include <openssl/rsa.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

static const struct jwa_key_type rsa = {"RSA"};
static const struct jwa_key_type p256 = {"EC", "P-256", 32};
static const struct jwa_key_type p384 = {"EC", "P-384", 48};
static const struct jwa_key_type p521 = {"EC", "P-521", 66};
static const struct jwa_key_type ed25519 = {"OKP", "Ed25519", 32};

/* The first row for a type of key is that type's default. */
static const struct jwa algorithms[] = {
    {"RS256", &rsa, JWA_RSA_PKCS1, "SHA256"}, {"RS384", &rsa, JWA_RSA_PKCS1, "SHA384"},
    {"RS512", &rsa, JWA_RSA_PKCS1, "SHA512"}, {"PS256", &rsa, JWA_RSA_PSS, "SHA256"},
    {"PS384", &rsa, JWA_RSA_PSS, "SHA384"},   {"PS512", &rsa, JWA_RSA_PSS, "SHA512"},
    {"ES256", &p256, JWA_ECDSA, "SHA256"},    {"ES384", &p384, JWA_ECDSA, "SHA384"},
    {"ES512", &p521, JWA_ECDSA, "SHA512"},    {"EdDSA", &ed25519, JWA_EDDSA, NULL},
};

const struct jwa *jwa_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
        if (text_is(algorithms[i].name, name))
            return &algorithms[i];
    }
    return NULL;
}

const struct jwa *jwa_default(const struct jwa_key_type *type)
{
    for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
        if (algorithms[i].key_type == type)
            return &algorithms[i];
    }
    return NULL;
}

const struct jwa_key_type *jwa_key_type_find(const char *kty, const char *crv)
{
    for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
        const struct jwa_key_type *type = algorithms[i].key_type;

        if (text_is(type->kty, kty) && (type->crv == NULL || text_is(type->crv, crv)))
            return type;
    }
    return NULL;
}

const struct jwa_key_type *jwa_key_type_of(const EVP_PKEY *key)
{
    char group[64];

    if (EVP_PKEY_is_a(key, "RSA"))
        return &rsa;
    if (EVP_PKEY_is_a(key, "ED25519"))
        return &ed25519;
    if (EVP_PKEY_is_a(key, "EC") && EVP_PKEY_get_group_name(key, group, sizeof(group), NULL) == 1)
        return jwa_key_type_find("EC", EC_curve_nid2nist(OBJ_sn2nid(group)));
    return NULL;
}

/* RFC 7518, section 3.5, makes the salt as long as the digest. */
static bool set_padding(EVP_PKEY_CTX *context, const struct jwa *algorithm)
{
    return algorithm->scheme != JWA_RSA_PSS ||
           (EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_PSS_PADDING) > 0 &&
            EVP_PKEY_CTX_set_rsa_pss_saltlen(context, RSA_PSS_SALTLEN_DIGEST) > 0);
}

/* OpenSSL has ECDSA signatures in DER. A JWS has R and then S, each padded to `size` bytes. */
static bool ecdsa_from_der(struct buf *out, const struct buf *der, size_t size)
{
    const unsigned char *bytes = (const unsigned char *)der->data;
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &bytes, (long)der->len);
    unsigned char *r = (unsigned char *)buf_reserve(out, 2 * size), *s = r + size;
    bool converted = pair != NULL && BN_bn2binpad(ECDSA_SIG_get0_r(pair), r, (int)size) > 0 &&
                     BN_bn2binpad(ECDSA_SIG_get0_s(pair), s, (int)size) > 0;

    buf_commit(out, converted ? 2 * size : 0);
    ECDSA_SIG_free(pair);
    return converted;
}

/* If OpenSSL fails, `der` stays empty, and so does not verify. */
static void ecdsa_to_der(struct buf *der, const struct buf *signature)
{
    const unsigned char *bytes = (const unsigned char *)signature->data;
    int size = (int)signature->len / 2, len = 0;
    BIGNUM *r = BN_bin2bn(bytes, size, NULL), *s = BN_bin2bn(bytes + size, size, NULL);
    ECDSA_SIG *pair = ECDSA_SIG_new();
    unsigned char *encoded = NULL;

    if (pair != NULL && ECDSA_SIG_set0(pair, r, s) == 1) {
        len = i2d_ECDSA_SIG(pair, &encoded);
    } else {
        BN_free(r);
        BN_free(s);
    }
    if (len > 0)
        buf_add(der, encoded, (size_t)len);
    OPENSSL_free(encoded);
    ECDSA_SIG_free(pair);
}

bool jwa_sign(const struct jwa *algorithm, EVP_PKEY *key, const struct buf *input,
              struct buf *signature)
{
    EVP_MD_CTX *signer = EVP_MD_CTX_new();
    EVP_PKEY_CTX *context = NULL;
    struct buf native = {0};
    size_t len = (size_t)EVP_PKEY_get_size(key);

    bool made =
        signer != NULL &&
        EVP_DigestSignInit_ex(signer, &context, algorithm->digest, NULL, NULL, key, NULL) == 1 &&
        set_padding(context, algorithm) &&
        EVP_DigestSign(signer, (unsigned char *)buf_reserve(&native, len), &len,
                       (const unsigned char *)input->data, input->len) == 1;
    if (made) {
        buf_commit(&native, len);
        if (algorithm->scheme == JWA_ECDSA)
            made = ecdsa_from_der(signature, &native, algorithm->key_type->coordinate_size);
        else
            buf_add(signature, native.data, native.len);
    }

    ERR_clear_error();
    EVP_MD_CTX_free(signer);
    buf_free(&native);
    return made;
}

static size_t signature_size(const struct jwa *algorithm, const EVP_PKEY *key)
{
    if (algorithm->key_type == &rsa)
        return (size_t)EVP_PKEY_get_size(key);
    return 2 * algorithm->key_type->coordinate_size;
}

bool jwa_verify(const struct jwa *algorithm, EVP_PKEY *key, const struct buf *input,
                const struct buf *signature)
{
    if (signature->len != signature_size(algorithm, key))
        return false;

    EVP_MD_CTX *verifier = EVP_MD_CTX_new();
    EVP_PKEY_CTX *context = NULL;
    struct buf der = {0};

    if (algorithm->scheme == JWA_ECDSA) {
        ecdsa_to_der(&der, signature);
        signature = &der;
    }

    bool genuine =
        verifier != NULL &&
        EVP_DigestVerifyInit_ex(verifier, &context, algorithm->digest, NULL, NULL, key, NULL) ==
            1 &&
        set_padding(context, algorithm) &&
        EVP_DigestVerify(verifier, (const unsigned char *)buf_text(signature), signature->len,
                         (const unsigned char *)input->data, input->len) == 1;

    /* An error left in the thread's queue would be blamed on its next TLS call. */
    ERR_clear_error();
    EVP_MD_CTX_free(verifier);
    buf_free(&der);
    return genuine;
}
