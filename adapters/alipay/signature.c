#include "adapters/alipay/signature.h"

#include <strings.h>

#include <openssl/decoder.h>
#include <openssl/err.h>

#include "gateway/base/text.h"

enum { KEY_BITS_MIN = 2048 };

/* Also takes PEM whose line breaks were folded into spaces or written as `\n`. */
static bool decode_key_text(const char *text, struct buf *der)
{
    struct buf base64 = {0};
    const char *armour = strstr(text, "-----BEGIN ");
    const char *armour_end = armour ? strstr(armour + strlen("-----"), "-----") : NULL;

    if (armour_end != NULL) {
        const char *start = armour_end + strlen("-----");

        buf_add(&base64, start, strcspn(start, "-"));
    } else {
        buf_puts(&base64, text);
    }
    buf_replace(&base64, "\\n", "");

    bool decoded = base64_decode(der, base64.data, base64.len) && der->len > 0;
    buf_free(&base64);
    return decoded;
}

EVP_PKEY *alipay_read_key(const char *text, bool is_private)
{
    struct buf der = {0};
    EVP_PKEY *key = NULL;

    if (decode_key_text(text, &der)) {
        const unsigned char *data = (const unsigned char *)der.data;
        size_t len = der.len;
        OSSL_DECODER_CTX *decoder = OSSL_DECODER_CTX_new_for_pkey(
            &key, "DER", NULL, "RSA", is_private ? EVP_PKEY_KEYPAIR : EVP_PKEY_PUBLIC_KEY, NULL,
            NULL);

        OSSL_DECODER_from_data(decoder, &data, &len);
        OSSL_DECODER_CTX_free(decoder);
    }
    buf_free(&der);

    BIGNUM *exponent = NULL;
    if (key != NULL && (EVP_PKEY_get_bits(key) < KEY_BITS_MIN ||
                        (EVP_PKEY_get_bn_param(key, "d", &exponent) == 1) != is_private)) {
        EVP_PKEY_free(key);
        key = NULL;
    }
    BN_clear_free(exponent);
    ERR_clear_error();
    return key;
}

static void write_content(struct buf *content, const struct signed_message *message)
{
    buf_printf(content, "%s %s\n%s.%s.", message->method, message->path, message->client_id,
               message->time);
    buf_add(content, message->body, message->body_len);
}

bool alipay_sign(EVP_PKEY *key, const struct signed_message *message,
                 enum signature_encoding encoding, struct buf *out)
{
    struct buf content = {0}, signature = {0}, text = {0};
    EVP_MD_CTX *signer = EVP_MD_CTX_new();
    size_t len = (size_t)EVP_PKEY_get_size(key);

    write_content(&content, message);

    bool made = EVP_DigestSignInit(signer, NULL, EVP_sha256(), NULL, key) == 1 &&
                EVP_DigestSign(signer, (unsigned char *)buf_reserve(&signature, len), &len,
                               (unsigned char *)content.data, content.len) == 1;
    if (made) {
        base64_encode(&text, signature.data, len,
                      encoding == SIGNATURE_BASE64_URL ? BASE64_URL : BASE64_STANDARD);
        if (encoding == SIGNATURE_PERCENT)
            percent_encode(out, text.data);
        else
            buf_puts(out, text.data);
    }

    EVP_MD_CTX_free(signer);
    buf_free(&content);
    buf_free(&signature);
    buf_free(&text);
    return made;
}

/* Finds `name=value` among the header's pairs, which may come in any order. */
static const char *find_pair(const char *header, const char *name, size_t *len)
{
    for (const char *pair = header; *pair != '\0'; pair += strcspn(pair, ",")) {
        pair += strspn(pair, ", \t");
        if (strncasecmp(pair, name, strlen(name)) == 0 && pair[strlen(name)] == '=') {
            pair += strlen(name) + 1;
            *len = strcspn(pair, ", \t");
            return pair;
        }
    }
    return NULL;
}

static bool read_header(const char *header, struct buf *signature)
{
    struct buf text = {0};
    size_t len;
    const char *value = find_pair(header, "algorithm", &len);

    if (value != NULL && (len != strlen("RSA256") || strncasecmp(value, "RSA256", len) != 0))
        return false;

    value = find_pair(header, "signature", &len);

    bool found = value != NULL && percent_decode(&text, value, len, false) &&
                 base64_decode(signature, text.data, text.len) && signature->len > 0;
    buf_free(&text);
    return found;
}

bool alipay_verify(EVP_PKEY *key, const struct signed_message *message, const char *header)
{
    struct buf content = {0}, signature = {0};
    EVP_MD_CTX *verifier = EVP_MD_CTX_new();

    write_content(&content, message);

    bool genuine = read_header(header, &signature) &&
                   EVP_DigestVerifyInit(verifier, NULL, EVP_sha256(), NULL, key) == 1 &&
                   EVP_DigestVerify(verifier, (unsigned char *)signature.data, signature.len,
                                    (unsigned char *)content.data, content.len) == 1;

    ERR_clear_error();
    EVP_MD_CTX_free(verifier);
    buf_free(&content);
    buf_free(&signature);
    return genuine;
}
