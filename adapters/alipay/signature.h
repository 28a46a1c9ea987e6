/* The RSA256 signature of Alipay's mini-program platform, on requests and on replies. */
#ifndef IDMUX_ADAPTERS_ALIPAY_SIGNATURE_H
#define IDMUX_ADAPTERS_ALIPAY_SIGNATURE_H

#include <stdbool.h>

#include <openssl/evp.h>

#include "gateway/base/buf.h"

enum signature_encoding {
    SIGNATURE_PERCENT, /* Base64, then percent-encoded: what the documents call base64UrlEncode */
    SIGNATURE_BASE64,
    SIGNATURE_BASE64_URL,
};

/* What a signature covers. A reply is signed with its request's method and path. */
struct signed_message {
    const char *method;
    const char *path;
    const char *client_id;
    const char *time;
    const char *body;
    size_t body_len;
};

/* An RSA key of 2,048 bits or more, from PEM or the Base64 of DER; or NULL. */
EVP_PKEY *alipay_read_key(const char *text, bool is_private);

/* Appends the signature alone, not the whole header. */
bool alipay_sign(EVP_PKEY *key, const struct signed_message *message,
                 enum signature_encoding encoding, struct buf *out);

/* `header` is the value of `Signature`, in any of the encodings. */
bool alipay_verify(EVP_PKEY *key, const struct signed_message *message, const char *header);

#endif
