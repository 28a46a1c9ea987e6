#include "gateway/base/keyring.h"

#include <assert.h>
#include <stdlib.h>

#include <openssl/evp.h>

enum { FORMAT_VERSION = 1, SALT_SIZE = 16 };

struct header {
    uint8_t version;
    uint8_t key_id[KEY_ID_SIZE];
    uint8_t salt[SALT_SIZE];
};

static void derive(uint8_t out[DIGEST_SIZE], const uint8_t key[KEY_SIZE], const char *purpose)
{
    hmac_sha256(out, key, purpose, strlen(purpose));
}

void keyring_add(struct keyring *ring, const uint8_t key[KEY_SIZE])
{
    uint8_t id[DIGEST_SIZE];

    assert(ring->count < KEYRING_MAX);
    derive(id, key, "idmux id");
    memcpy(ring->keys[ring->count].id, id, KEY_ID_SIZE);
    derive(ring->keys[ring->count].sealing, key, "idmux sealing");
    derive(ring->keys[ring->count].naming, key, "idmux naming");
    ring->count++;
}

/* Sealing writes `tag`; opening checks it. */
static bool run_cipher(const uint8_t *sealing_key, const struct header *header, const char *context,
                       bool seal, const void *in, size_t len, char *out, uint8_t *tag)
{
    static const uint8_t nonce[12]; /* each derived key is used once */
    EVP_CIPHER_CTX *cipher = aes_gcm_context();
    uint8_t key[DIGEST_SIZE];
    int written;

    hmac_sha256(key, sealing_key, header->salt, SALT_SIZE);

    bool worked =
        EVP_CipherInit_ex2(cipher, NULL, key, nonce, seal, NULL) &&
        EVP_CipherUpdate(cipher, NULL, &written, (const uint8_t *)header, sizeof(*header)) &&
        EVP_CipherUpdate(cipher, NULL, &written, (const uint8_t *)context, (int)strlen(context)) &&
        (len == 0 || EVP_CipherUpdate(cipher, (uint8_t *)out, &written, in, (int)len)) &&
        (seal || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, SEAL_TAG_SIZE, tag)) &&
        EVP_CipherFinal_ex(cipher, (uint8_t *)out + len, &written) &&
        (!seal || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, SEAL_TAG_SIZE, tag));

    explicit_bzero(key, sizeof(key));
    return worked;
}

void keyring_seal(const struct keyring *ring, const char *context, const void *data, size_t len,
                  struct buf *out)
{
    struct header header = {.version = FORMAT_VERSION};

    memcpy(header.key_id, ring->keys[0].id, KEY_ID_SIZE);
    random_bytes(header.salt, SALT_SIZE);

    buf_reserve(out, sizeof(header) + len + SEAL_TAG_SIZE);
    buf_add(out, &header, sizeof(header));

    char *ciphertext = out->data + out->len;
    if (!run_cipher(ring->keys[0].sealing, &header, context, true, data, len, ciphertext,
                    (uint8_t *)ciphertext + len))
        abort();
    buf_commit(out, len + SEAL_TAG_SIZE);
}

bool keyring_open(const struct keyring *ring, const char *context, const void *sealed, size_t len,
                  struct buf *out)
{
    const struct header *header = sealed;
    uint8_t tag[SEAL_TAG_SIZE];

    if (len < sizeof(*header) + SEAL_TAG_SIZE || header->version != FORMAT_VERSION)
        return false;

    const char *ciphertext = (const char *)sealed + sizeof(*header);
    len -= sizeof(*header) + SEAL_TAG_SIZE;
    memcpy(tag, ciphertext + len, SEAL_TAG_SIZE);

    for (size_t i = 0; i < ring->count; i++) {
        if (memcmp(ring->keys[i].id, header->key_id, KEY_ID_SIZE) != 0)
            continue;

        bool opened = run_cipher(ring->keys[i].sealing, header, context, false, ciphertext, len,
                                 buf_reserve(out, len), tag);
        buf_commit(out, opened ? len : 0);
        return opened;
    }
    return false;
}
