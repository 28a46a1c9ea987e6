/*
 * Vendors quote requests in their error messages, often escaped, so a plain search would miss a
 * secret. Decoding the text first would not do either, since the rest of it has to stay as it is.
 *
 * So the secret is matched byte by byte at each position of the text, and each of its bytes may
 * appear either as itself or as an escape: percent, JSON or HTML. This is ambiguous if the secret
 * itself holds something like `%25`. The match is therefore tried several times: first with all
 * kinds of escape allowed, and then with one kind at a time.
 */
#include "gateway/upstream/scrub.h"

#include <stdio.h>
#include <strings.h>

#include "gateway/base/text.h"

#define REDACTED "[redacted]"

enum { MESSAGE_MAX = 16 << 10 };

/* The kinds of escape that one try allows. */
struct escaping {
    const char *prefixes; /* the bytes that may start an escape */
    bool twice;           /* a byte may be percent-encoded twice */
};

static const struct escaping escapings[] = {{"%\\&+", true}, {"%+"}, {"\\"}, {"&"}};

/* The length of `opening` and `rest` together if `text` starts with them, ignoring case; else 0. */
static size_t match_literal(const char *text, const char *end, const char *opening,
                            const char *rest)
{
    size_t opening_len = strlen(opening), len = opening_len + strlen(rest);

    return (size_t)(end - text) >= len && strncasecmp(text, opening, opening_len) == 0 &&
                   strncasecmp(text + opening_len, rest, len - opening_len) == 0
               ? len
               : 0;
}

static const char *named_escape(unsigned char c)
{
    switch (c) {
    case '&':
        return "&amp;";
    case '"':
        return "&quot;";
    case '<':
        return "&lt;";
    case '>':
        return "&gt;";
    case ' ':
        return "+";
    default:
        return NULL;
    }
}

static size_t character_reference(const char *text, const char *end, unsigned char c)
{
    char decimal[8], hex[8];

    if (match_literal(text, end, "&#", "") == 0)
        return 0;
    snprintf(decimal, sizeof(decimal), "%u;", c);
    snprintf(hex, sizeof(hex), "%x;", c);
    return match_literal(text, end, "&#", decimal) + match_literal(text, end, "&#x", hex);
}

/* The length of an escape at `text` that stands for the byte `c`, or 0. */
static size_t match_escape(const char *text, const char *end, unsigned char c,
                           const struct escaping *escaping)
{
    char hex[3];
    size_t len;

    if (strchr(escaping->prefixes, *text) == NULL)
        return 0;

    hex_encode(hex, &c, 1);
    switch (*text) {
    case '%':
        len = escaping->twice ? match_literal(text, end, "%25", hex) : 0;
        return len ? len : match_literal(text, end, "%", hex);
    case '\\':
        len = match_literal(text, end, "\\u00", hex);
        return len == 0 && end - text >= 2 && text[1] == (c == '\n' ? 'n' : (char)c) ? 2 : len;
    default:
        len = named_escape(c) ? match_literal(text, end, named_escape(c), "") : 0;
        return len ? len : character_reference(text, end, c);
    }
}

/* Where `secret` ends if it starts at `text`, each of its bytes escaped or not; else NULL. */
static const char *match(const char *text, const char *end, const char *secret,
                         const struct escaping *escaping)
{
    size_t len = strlen(secret);

    if ((size_t)(end - text) >= len && memcmp(text, secret, len) == 0)
        return text + len;

    for (; *secret != '\0'; secret++) {
        size_t escape_len =
            text < end ? match_escape(text, end, (unsigned char)*secret, escaping) : 0;

        if (escape_len == 0 && (text == end || *text != *secret))
            return NULL;
        text += escape_len ? escape_len : 1;
    }
    return text;
}

static void scrub_one(struct buf *text, const char *secret)
{
    struct buf clean = {0};
    const char *kept = buf_text(text), *end = kept + text->len;

    if (secret == NULL || secret[0] == '\0')
        return;

    for (const char *c = kept; c < end;) {
        bool could_start = *c == secret[0] || *c == '%' || *c == '\\' || *c == '&' || *c == '+';
        const char *after = NULL;

        for (size_t i = 0; could_start && after == NULL && i < COUNT_OF(escapings); i++)
            after = match(c, end, secret, &escapings[i]);
        if (after == NULL) {
            c++;
            continue;
        }
        buf_add(&clean, kept, (size_t)(c - kept));
        buf_puts(&clean, REDACTED);
        kept = c = after;
    }
    if (clean.data != NULL) {
        buf_add(&clean, kept, (size_t)(end - kept));
        buf_free(text);
        *text = clean;
    }
}

void scrub(struct buf *text, const struct provider *provider, const struct operation *op)
{
    const char *const op_secrets[] = {
        op->app_token,
        op->user_token,
        op->refresh_token,
        json_get_text(op->body, "code"),
        json_get_text(op->body, "code_verifier"),
        json_get_text(op->body, "password"),
        json_get_text(op->carry, "code"),
    };

    for (const char **secret = provider->secrets; *secret != NULL; secret++)
        scrub_one(text, *secret);
    for (size_t i = 0; i < COUNT_OF(op_secrets); i++)
        scrub_one(text, op_secrets[i]);
}

void scrub_fault(struct fault *fault, const char *message, const struct provider *provider,
                 const struct operation *op)
{
    struct buf text = {0};

    /* The message is scrubbed before it is cut to fit, which could split a secret. */
    if (message != NULL) {
        buf_add(&text, message, strnlen(message, MESSAGE_MAX));
        scrub(&text, provider, op);
        text_copy(fault->provider_message, sizeof(fault->provider_message), text.data);
        buf_truncate(&text, 0);
    }

    /*
     * The detail is our own text, so only the provider's secrets are removed from it. A caller's
     * very short code or token would match ordinary words.
     */
    buf_puts(&text, fault->detail);
    scrub(&text, provider, &(struct operation){0});
    text_copy(fault->detail, sizeof(fault->detail), text.data);
    buf_free(&text);
}
