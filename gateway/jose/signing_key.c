#include "gateway/jose/signing_key.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

/* Without a callback, OpenSSL would ask for the passphrase on the terminal. */
static int refuse_passphrase(char *passphrase, int size, int writing, void *unused)
{
    return -1;
}

static EVP_PKEY *read_pem(const char *pem)
{
    struct buf text = {0};

    buf_puts(&text, pem);
    buf_replace(&text, "\\n", "\n");

    BIO *input = BIO_new_mem_buf(buf_text(&text), -1);
    EVP_PKEY *key = input ? PEM_read_bio_PrivateKey(input, NULL, refuse_passphrase, NULL) : NULL;

    BIO_free(input);
    buf_free(&text);
    return key;
}

static const char *why_unreadable(const char *pem)
{
    if (strstr(pem, "-----BEGIN ") == NULL)
        return "is not PEM; if it is DER, convert it with `openssl pkey -inform DER`";
    if (strstr(pem, "BEGIN ENCRYPTED ") != NULL || strstr(pem, "4,ENCRYPTED") != NULL)
        return "is encrypted; remove its passphrase with `openssl pkey`";
    if (strstr(pem, "BEGIN OPENSSH ") != NULL)
        return "is in OpenSSH's format, not PKCS#8";
    if (strstr(pem, "PRIVATE KEY-----") != NULL)
        return "is damaged, or has lost its line breaks";
    if (strstr(pem, "PUBLIC KEY-----") != NULL || strstr(pem, "CERTIFICATE-----") != NULL)
        return "is a public key or a certificate, and signing needs the private key";
    return "is PEM that holds no private key";
}

/* Sets `*algorithm` and returns NULL, or returns why the key cannot sign. */
static const char *choose_algorithm(const EVP_PKEY *key, const char *name,
                                    const struct jwa **algorithm)
{
    const struct jwa_key_type *type = jwa_key_type_of(key);

    if (type == NULL)
        return "is not an RSA, P-256, P-384, P-521 or Ed25519 key";
    if (text_is(type->kty, "RSA") && EVP_PKEY_get_bits(key) < JWA_RSA_BITS_MIN)
        return "is too short; an RSA key needs at least 2048 bits";
    if (text_is(type->kty, "RSA") && EVP_PKEY_get_bits(key) > JWA_RSA_BITS_MAX)
        return "is too long; an RSA key may have at most 8192 bits";

    *algorithm = name != NULL ? jwa_find(name) : jwa_default(type);
    if (*algorithm == NULL)
        return "can sign only with RS256/384/512, PS256/384/512, ES256/384/512 or EdDSA";
    if ((*algorithm)->key_type != type)
        return "is of a type or curve that the chosen algorithm does not take";
    return NULL;
}

struct signing_key *signing_key_read(const char *pem, const char *algorithm, const char **reason)
{
    struct signing_key *key = NEW(struct signing_key);

    key->key = read_pem(pem);
    if (key->key == NULL)
        *reason = why_unreadable(pem);
    else
        *reason = choose_algorithm(key->key, algorithm, &key->algorithm);
    ERR_clear_error();

    if (*reason == NULL)
        return key;
    signing_key_free(key);
    return NULL;
}

void signing_key_free(struct signing_key *key)
{
    if (key == NULL)
        return;
    EVP_PKEY_free(key->key);
    mem_free(key);
}
