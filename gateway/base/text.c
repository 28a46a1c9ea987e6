#include "gateway/base/text.h"

#include <errno.h>
#include <stdlib.h>

#include <openssl/evp.h>

bool text_only(const char *text, const char *alphabet)
{
    return text[0] != '\0' && text[strspn(text, alphabet)] == '\0';
}

bool text_is_token(const char *text)
{
    const unsigned char *c = (const unsigned char *)text;

    while (*c > ' ' && *c < 0x7f)
        c++;
    return *c == '\0' && text[0] != '\0';
}

bool text_has_control(const char *text)
{
    const unsigned char *c = (const unsigned char *)text;

    while (*c >= ' ' && *c != 0x7f)
        c++;
    return *c != '\0';
}

int text_index(const char *const *list, const char *text)
{
    for (int i = 0; list != NULL && list[i] != NULL; i++) {
        if (text_is(list[i], text))
            return i;
    }
    return -1;
}

void text_join(struct buf *out, const char *const *list)
{
    for (size_t i = 0; list != NULL && list[i] != NULL; i++)
        buf_printf(out, "%s%s", i > 0 ? ", " : "", list[i]);
}

void text_copy(char *to, size_t size, const char *from)
{
    size_t len = strnlen(from, size - 1);

    memcpy(to, from, len);
    to[len] = '\0';
}

bool text_to_int(const char *text, int64_t *value)
{
    if (!text_only(text + (text[0] == '-'), TEXT_DIGITS))
        return false;

    errno = 0;
    *value = strtoll(text, NULL, 10);
    return errno == 0;
}

size_t utf8_sequence(const char *bytes, size_t available)
{
    const unsigned char *c = (const unsigned char *)bytes;

    if (c[0] < 0x80)
        return 1;
    if (c[0] < 0xc2 || c[0] > 0xf4)
        return 0;

    size_t len = c[0] < 0xe0 ? 2 : c[0] < 0xf0 ? 3 : 4;
    if (len > available)
        return 0;

    /* The second byte's range rules out overlong forms, surrogates and values past U+10FFFF. */
    unsigned low = c[0] == 0xe0 ? 0xa0 : c[0] == 0xf0 ? 0x90 : 0x80;
    unsigned high = c[0] == 0xed ? 0x9f : c[0] == 0xf4 ? 0x8f : 0xbf;
    if (c[1] < low || c[1] > high)
        return 0;

    for (size_t i = 2; i < len; i++) {
        if ((c[i] & 0xc0) != 0x80)
            return 0;
    }
    return len;
}

bool utf8_valid(const char *bytes, size_t len)
{
    for (size_t i = 0, step; i < len; i += step) {
        step = utf8_sequence(bytes + i, len - i);
        if (step == 0 || bytes[i] == '\0')
            return false;
    }
    return true;
}

static void put_escape(struct buf *out, unsigned char c)
{
    static const char digits[] = "0123456789ABCDEF";
    const char escape[] = {'%', digits[c >> 4], digits[c & 15]};

    buf_add(out, escape, sizeof(escape));
}

static bool is_unreserved(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '.' || c == '_' || c == '~';
}

void percent_encode(struct buf *out, const char *text)
{
    for (;;) {
        const char *run = text;

        while (is_unreserved(*text))
            text++;
        buf_add(out, run, (size_t)(text - run));
        if (*text == '\0')
            return;
        put_escape(out, (unsigned char)*text++);
    }
}

void percent_encode_unprintable(struct buf *out, const char *text, const char *also)
{
    for (const unsigned char *c = (const unsigned char *)text; *c != '\0'; c++) {
        /* HTTP strips spaces from the ends of a header value. */
        bool outer_space = *c == ' ' && ((const char *)c == text || c[1] == '\0');

        if (*c < ' ' || *c > '~' || *c == '%' || outer_space || strchr(also, *c) != NULL)
            put_escape(out, *c);
        else
            buf_putc(out, (char)*c);
    }
}

bool percent_decode(struct buf *out, const char *text, size_t len, bool plus_is_space)
{
    char *start = buf_reserve(out, len), *end = start;

    for (size_t i = 0; i < len; i++) {
        if (text[i] != '%') {
            *end++ = (char)(plus_is_space && text[i] == '+' ? ' ' : text[i]);
            continue;
        }
        if (len - i < 3 || hex_value(text[i + 1]) < 0 || hex_value(text[i + 2]) < 0) {
            buf_commit(out, 0);
            return false;
        }
        *end++ = (char)(hex_value(text[i + 1]) * 16 + hex_value(text[i + 2]));
        i += 2;
    }
    buf_commit(out, (size_t)(end - start));
    return utf8_valid(start, (size_t)(end - start));
}

void base64_encode(struct buf *out, const void *data, size_t len, enum base64_alphabet alphabet)
{
    char *text = buf_reserve(out, (len + 2) / 3 * 4);
    size_t text_len = (size_t)EVP_EncodeBlock((unsigned char *)text, data, (int)len);

    if (alphabet == BASE64_URL) {
        text_len = strcspn(text, "=");
        for (size_t i = 0; i < text_len; i++)
            text[i] = (char)(text[i] == '+' ? '-' : text[i] == '/' ? '_' : text[i]);
    }
    buf_commit(out, text_len);
}

/* OpenSSL's decoder knows one alphabet, insists on padding and ignores stray final bits. */
bool base64_decode(struct buf *out, const char *text, size_t len)
{
    static const char digits[] = TEXT_ALNUM "+/";
    unsigned bits = 0, bit_count = 0, padding = 0;

    for (size_t i = 0; i < len; i++) {
        int c = text[i] == '-' ? '+' : text[i] == '_' ? '/' : (unsigned char)text[i];
        const char *digit = c != '\0' ? strchr(digits, c) : NULL;

        if (c == ' ' || c == '\t' || c == '\r' || c == '\n')
            continue;
        if (c == '=' && ++padding <= 2)
            continue;
        if (digit == NULL || padding > 0)
            return false;

        bits = bits << 6 | (unsigned)(digit - digits);
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            buf_putc(out, (char)(bits >> bit_count));
            bits &= (1U << bit_count) - 1;
        }
    }
    return bit_count < 6 && bits == 0;
}

void hex_encode(char *out, const void *data, size_t len)
{
    static const char digits[] = "0123456789abcdef";
    const unsigned char *bytes = data;

    for (size_t i = 0; i < len; i++) {
        *out++ = digits[bytes[i] >> 4];
        *out++ = digits[bytes[i] & 15];
    }
    *out = '\0';
}

int hex_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    if (digit >= 'a' && digit <= 'f')
        return digit - 'a' + 10;
    if (digit >= 'A' && digit <= 'F')
        return digit - 'A' + 10;
    return -1;
}
