/* Hashes and randomness over OpenSSL, with a thread's contexts reused between calls. */
#ifndef IDMUX_BASE_CRYPTO_H
#define IDMUX_BASE_CRYPTO_H

#include <stddef.h>
#include <stdint.h>

#include <openssl/types.h>

enum { DIGEST_SIZE = 32 };

void sha256(uint8_t out[DIGEST_SIZE], const void *data, size_t len);

void hmac_sha256(uint8_t out[DIGEST_SIZE], const uint8_t key[DIGEST_SIZE], const void *data,
                 size_t len);

/* The calling thread's AES-256-GCM context, to be keyed for each use. */
EVP_CIPHER_CTX *aes_gcm_context(void);

/* Unpredictable bytes, fit for keys. */
void random_bytes(void *out, size_t len);

/* From `low` to `high` inclusive, for jitter. */
int64_t random_between(int64_t low, int64_t high);

/*
 * A fast hash for tables and entity tags. It is the same on every machine, and not cryptographic.
 */
uint64_t quick_hash(const void *data, size_t len, uint64_t seed);

/* Frees the calling thread's contexts and the keys in them. They are made again on use. */
void crypto_thread_stop(void);

#endif
