#include "gateway/upstream/scrub.h"

#include <stdio.h>
#include <strings.h>

#include "gateway/base/text.h"

#define REDACTED "[redacted]"

/* Which bytes may start an escape. */
struct reading {
    const char *marks;
    bool twice; /* percent-encoded twice */
};

/* The first takes any mixture, but may misread a secret that itself holds an escape. */
static const struct reading readings[] = {{"%\\&+", true}, {"%+"}, {"\\"}, {"&"}};

static bool starts_with(const char *text, const char *end, const char *form, size_t *len)
{
    *len = strlen(form);
    return (size_t)(end - text) >= *len && strncasecmp(text, form, *len) == 0;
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

/* The length of an escape at `text` that stands for the byte `c`, or 0. */
static size_t escape_of(const char *text, const char *end, unsigned char c,
                        const struct reading *reading)
{
    char forms[5][12];
    size_t len;

    if (strchr(reading->marks, *text) == NULL)
        return 0;
    if (*text == '\\' && end - text >= 2 && text[1] == (c == '\n' ? 'n' : (char)c))
        return 2;
    if (named_escape(c) != NULL && starts_with(text, end, named_escape(c), &len))
        return len;

    snprintf(forms[0], sizeof(forms[0]), "%%25%02x", c);
    snprintf(forms[1], sizeof(forms[1]), "%%%02x", c);
    snprintf(forms[2], sizeof(forms[2]), "\\u%04x", c);
    snprintf(forms[3], sizeof(forms[3]), "&#%u;", c);
    snprintf(forms[4], sizeof(forms[4]), "&#x%x;", c);
    for (size_t i = reading->twice ? 0 : 1; i < COUNT_OF(forms); i++) {
        if (starts_with(text, end, forms[i], &len))
            return len;
    }
    return 0;
}

/* Where `secret` ends if it starts at `text`, each of its bytes escaped or not; else NULL. */
static const char *match(const char *text, const char *end, const char *secret,
                         const struct reading *reading)
{
    size_t len = strlen(secret);

    if ((size_t)(end - text) >= len && memcmp(text, secret, len) == 0)
        return text + len;

    for (; *secret != '\0'; secret++) {
        size_t escape_len = text < end ? escape_of(text, end, (unsigned char)*secret, reading) : 0;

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

        for (size_t i = 0; could_start && after == NULL && i < COUNT_OF(readings); i++)
            after = match(c, end, secret, &readings[i]);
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
    const char *const passing[] = {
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
    for (size_t i = 0; i < COUNT_OF(passing); i++)
        scrub_one(text, passing[i]);
}
