/* What the fuzz targets share. None of them opens a socket: requests are built and never sent. */
#ifndef IDMUX_FUZZ_FIXTURE_H
#define IDMUX_FUZZ_FIXTURE_H

#include <assert.h>

#include "adapters/common/http.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/profiles/profile.h"

#define FIXTURE_CLIENT_ID "app7"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The input up to its first NUL, in a block of just that size. Free it with mem_free(). */
char *fixture_text(const uint8_t *data, size_t size);

/* An RSA key made for this run, and its halves as Base64. */
EVP_PKEY *fixture_key(void);
const char *fixture_key_text(bool is_private);

/* One caller that may do everything, and the provider `web`. */
const struct config *fixture_small_config(void);

/* The same with a provider, or several, of every type in adapters[]. */
const struct config *fixture_full_config(void);

/* The oracle is jansson itself, not json_read(). */
void check_json(const char *text, size_t len);

/* It has a known code and a detail that can be put in a problem document. */
void check_fault(const struct fault *fault);

/* Builds the request and checks that nothing in `op` broke out of its place. */
bool build_checked(const struct provider *provider, const struct operation *op,
                   struct vendor_request *request);
void request_release(struct vendor_request *request);

/* The user's profile is JSON, holds no secret, is sliced exactly, and survives being stored. */
void check_user(const struct provider *provider, json_t *user, bitset fields);

static inline bool bufs_equal(const struct buf *a, const struct buf *b)
{
    return a->len == b->len && memcmp(buf_text(a), buf_text(b), a->len) == 0;
}

static inline const struct http_translator *fixture_translator(const struct provider *provider,
                                                               enum operation_kind kind)
{
    return (const struct http_translator *)provider->adapter->translators + kind;
}

#endif
