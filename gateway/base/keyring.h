/*
 * The operator's encryption keys. To "seal" is to encrypt and authenticate, and to "open" is to
 * verify and decrypt. The first key seals, and any key opens.
 *
 * Format 1 of a sealed value must always stay readable (docs/storage.md):
 *
 *     version (1) | key id (4) | salt (16) | ciphertext | tag (16)
 *
 * Each value has an AES-256-GCM key of its own, derived from the salt. Random nonces under one key
 * would limit how many values that key may seal.
 */
#ifndef IDMUX_BASE_KEYRING_H
#define IDMUX_BASE_KEYRING_H

#include <stdbool.h>

#include "gateway/base/buf.h"
#include "gateway/base/crypto.h"

enum {
    KEY_SIZE = 32,
    KEY_ID_SIZE = 4,
    KEYRING_MAX = 4,
    SEAL_TAG_SIZE = 16,
};

struct keyring {
    size_t count;
    struct {
        uint8_t id[KEY_ID_SIZE];
        uint8_t sealing[DIGEST_SIZE];
        uint8_t naming[DIGEST_SIZE];
    } keys[KEYRING_MAX];
};

/* The ring must have room. */
void keyring_add(struct keyring *ring, const uint8_t key[KEY_SIZE]);

/* Appends `data`, sealed so that it opens only with the same `context`. */
void keyring_seal(const struct keyring *ring, const char *context, const void *data, size_t len,
                  struct buf *out);

/* Appends what was sealed. False if it was altered, or is of another context, key or format. */
bool keyring_open(const struct keyring *ring, const char *context, const void *sealed, size_t len,
                  struct buf *out);

#endif
