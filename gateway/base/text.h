/* Checks and encodings of text: UTF-8, percent-encoding, Base64, hexadecimal, integers. */
#ifndef IDMUX_BASE_TEXT_H
#define IDMUX_BASE_TEXT_H

#include <stdbool.h>

#include "gateway/base/buf.h"

#define TEXT_DIGITS "0123456789"
#define TEXT_ALNUM "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz" TEXT_DIGITS

/* Either may be NULL, which equals nothing. */
static inline bool text_is(const char *a, const char *b)
{
    return a != NULL && b != NULL && strcmp(a, b) == 0;
}

static inline bool text_starts(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Not empty, and every byte is in `alphabet`. */
bool text_only(const char *text, const char *alphabet);

/* Not empty, and only printable ASCII without spaces: safe as a header value. */
bool text_is_token(const char *text);

bool text_has_control(const char *text);

/*
 * Whether the text holds U+FFFD, which stands where bytes could not be read. Different texts may
 * have been repaired into the same one, so it cannot serve as an id.
 */
static inline bool text_is_damaged(const char *text)
{
    return strstr(text, "\xef\xbf\xbd") != NULL;
}

/* Where `text` stands in a list that ends with NULL, or -1. */
int text_index(const char *const *list, const char *text);

/* Appends the members of a list that ends with NULL, separated by ", ". */
void text_join(struct buf *out, const char *const *list);

/* Copies as much as fits, with a NUL. */
void text_copy(char *to, size_t size, const char *from);

/* A whole string of decimal digits with an optional minus. */
bool text_to_int(const char *text, int64_t *value);

/* The length of the well-formed UTF-8 sequence that starts at `bytes`, or 0. */
size_t utf8_sequence(const char *bytes, size_t available);

/* Well-formed UTF-8 without NUL. */
bool utf8_valid(const char *bytes, size_t len);

/* Escapes all but RFC 3986's unreserved characters. */
void percent_encode(struct buf *out, const char *text);

/* Escapes `%`, what is outside printable ASCII, and the bytes in `also`. */
void percent_encode_unprintable(struct buf *out, const char *text, const char *also);

/* Decodes once. False for a broken escape, and for a result that fails utf8_valid(). */
bool percent_decode(struct buf *out, const char *text, size_t len, bool plus_is_space);

enum base64_alphabet {
    BASE64_STANDARD, /* padded */
    BASE64_URL,      /* RFC 4648 section 5, not padded */
};

void base64_encode(struct buf *out, const void *data, size_t len, enum base64_alphabet alphabet);

/* Takes either alphabet, padded or not, and skips white space. */
bool base64_decode(struct buf *out, const char *text, size_t len);

/* Writes 2 * len lower-case digits and a NUL. */
void hex_encode(char *out, const void *data, size_t len);

/* The value of a hexadecimal digit, or -1. */
int hex_value(char digit);

#endif
