#include "gateway/base/crypto.h"

#include <endian.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "gateway/base/mem.h"

enum { KEYED_MACS = 4 };

struct keyed_mac {
    EVP_MAC_CTX *context;
    uint8_t key[DIGEST_SIZE];
};

/* Looking an algorithm up costs OpenSSL 3 several times what using it on a short input does. */
static _Thread_local struct {
    EVP_MD_CTX *digest;
    struct keyed_mac macs[KEYED_MACS];
    size_t macs_keyed;
    EVP_CIPHER_CTX *cipher;
    uint8_t random[1024];
    size_t random_left;
} local;

static void require(bool worked)
{
    if (!worked) {
        fputs("idmux: OpenSSL cannot provide SHA-256, AES-GCM or random numbers\n", stderr);
        abort();
    }
}

void sha256(uint8_t out[DIGEST_SIZE], const void *data, size_t len)
{
    if (local.digest == NULL) {
        local.digest = EVP_MD_CTX_new();
        require(local.digest != NULL && EVP_DigestInit_ex2(local.digest, EVP_sha256(), NULL));
    }
    require(EVP_DigestInit_ex2(local.digest, NULL, NULL) &&
            EVP_DigestUpdate(local.digest, data, len) &&
            EVP_DigestFinal_ex(local.digest, out, NULL));
}

static EVP_MAC_CTX *hmac_new(void)
{
    char digest_name[] = "SHA256";
    OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest_name, 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *context = hmac ? EVP_MAC_CTX_new(hmac) : NULL;

    EVP_MAC_free(hmac);
    require(context != NULL && EVP_MAC_CTX_set_params(context, params));
    return context;
}

/* Setting a key is half of the work, and the same few come again and again. */
static EVP_MAC_CTX *hmac_keyed(const uint8_t key[DIGEST_SIZE])
{
    struct keyed_mac *mac;

    for (mac = local.macs; mac < local.macs + KEYED_MACS && mac->context != NULL; mac++) {
        if (CRYPTO_memcmp(mac->key, key, DIGEST_SIZE) == 0) {
            require(EVP_MAC_init(mac->context, NULL, 0, NULL));
            return mac->context;
        }
    }

    mac = &local.macs[local.macs_keyed++ % KEYED_MACS];
    if (mac->context == NULL)
        mac->context = hmac_new();
    memcpy(mac->key, key, DIGEST_SIZE);
    require(EVP_MAC_init(mac->context, key, DIGEST_SIZE, NULL));
    return mac->context;
}

void hmac_sha256(uint8_t out[DIGEST_SIZE], const uint8_t key[DIGEST_SIZE], const void *data,
                 size_t len)
{
    EVP_MAC_CTX *context = hmac_keyed(key);
    size_t out_len;

    require(EVP_MAC_update(context, data, len) &&
            EVP_MAC_final(context, out, &out_len, DIGEST_SIZE));
}

EVP_CIPHER_CTX *aes_gcm_context(void)
{
    if (local.cipher == NULL) {
        local.cipher = EVP_CIPHER_CTX_new();
        require(local.cipher != NULL &&
                EVP_CipherInit_ex2(local.cipher, EVP_aes_256_gcm(), NULL, NULL, 1, NULL));
    }
    return local.cipher;
}

void random_bytes(void *out, size_t len)
{
    if (len > sizeof(local.random)) {
        require(RAND_bytes(out, (int)len) == 1);
        return;
    }
    if (len > local.random_left) {
        require(RAND_bytes(local.random, sizeof(local.random)) == 1);
        local.random_left = sizeof(local.random);
    }
    local.random_left -= len;
    memcpy(out, local.random + local.random_left, len);
    explicit_bzero(local.random + local.random_left, len);
}

int64_t random_between(int64_t low, int64_t high)
{
    uint64_t bits;

    random_bytes(&bits, sizeof(bits));
    return low + (int64_t)(bits % (uint64_t)(high - low + 1));
}

static uint64_t mix(uint64_t state, uint64_t word)
{
    state = (state ^ le64toh(word)) * UINT64_C(0x9e3779b97f4a7c15);
    return state ^ state >> 29;
}

uint64_t quick_hash(const void *data, size_t len, uint64_t seed)
{
    const char *bytes = data;
    uint64_t state = seed ^ len, word;

    for (; len >= sizeof(word); bytes += sizeof(word), len -= sizeof(word)) {
        memcpy(&word, bytes, sizeof(word));
        state = mix(state, word);
    }
    word = 0;
    memcpy(&word, bytes, len);
    return mix(mix(state, word), htole64(seed));
}

void crypto_thread_stop(void)
{
    EVP_MD_CTX_free(local.digest);
    for (size_t i = 0; i < KEYED_MACS; i++)
        EVP_MAC_CTX_free(local.macs[i].context);
    EVP_CIPHER_CTX_free(local.cipher);
    explicit_bzero(&local, sizeof(local));
}
