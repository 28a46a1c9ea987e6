/* From text to values, keeping or repairing what jansson alone would lose or refuse. */
#include "gateway/base/json.h"

#include <stdio.h>
#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define REPLACEMENT "\\ufffd"

/* What stands for a dropped value: an exact number without digits. */
#define DROPPED "\"\\u0000\""

/* A pass over the input that rewrites what jansson would lose, and copies only if it has to. */
struct screening {
    const char *end;
    const char *copied; /* the input before this is in `out` */
    struct buf out;
    enum json_rules rules;
    const char *error;
};

static void substitute(struct screening *s, const char *from, const char *to, const char *text)
{
    buf_add(&s->out, s->copied, (size_t)(from - s->copied));
    buf_puts(&s->out, text);
    s->copied = to;
}

/* The code unit of a \uXXXX escape at `c`, or -1. */
static int escaped_unit(const char *c, const char *end)
{
    int unit = 0;

    if (end - c < 6 || c[0] != '\\' || c[1] != 'u')
        return -1;
    for (int i = 2; i < 6; i++) {
        if (hex_value(c[i]) < 0)
            return -1;
        unit = unit * 16 + hex_value(c[i]);
    }
    return unit;
}

static const char *screen_escape(struct screening *s, const char *c)
{
    int unit = escaped_unit(c, s->end);

    if (s->end - c < 2)
        return s->end;
    if (unit < 0 && s->rules == JSON_READ_LENIENT && (!c[1] || !strchr("\"\\/bfnrt", c[1]))) {
        substitute(s, c, c + 1, c[1] == '\'' ? "" : REPLACEMENT);
        return c + 1;
    }
    if (unit < 0)
        return c + 2;
    if ((unit & 0xfc00) == 0xd800 && (escaped_unit(c + 6, s->end) & 0xfc00) == 0xdc00)
        return c + 12;
    if (unit != 0 && (unit & 0xf800) != 0xd800)
        return c + 6;

    if (s->rules == JSON_READ_LENIENT)
        substitute(s, c, c + 6, REPLACEMENT);
    else
        s->error = unit == 0 ? "a string holds NUL (\\u0000)" : "a string holds a lone surrogate";
    return c + 6;
}

/* For a byte of a string that is a control character, or is not ASCII. */
static const char *repair_character(struct screening *s, const char *c)
{
    size_t len = *c != '\0' ? utf8_sequence(c, (size_t)(s->end - c)) : 0;
    const char *next = c + MAX(len, 1);
    char escape[] = REPLACEMENT;

    if (len > 1)
        return next;
    if (len == 1)
        hex_encode(stpcpy(escape, "\\u00"), c, 1);
    while (len == 0 && next < s->end && (*next & 0xc0) == 0x80)
        next++;
    substitute(s, c, next, escape);
    return next;
}

static const char *screen_string(struct screening *s, const char *c)
{
    for (c++; c < s->end && *c != '"';) {
        if (*c == '\\')
            c = screen_escape(s, c);
        else if ((signed char)*c < ' ' && s->rules == JSON_READ_LENIENT)
            c = repair_character(s, c);
        else
            c++;
    }
    return c < s->end ? c + 1 : c;
}

/* The end of the array or object that starts at `c`, or NULL if it is never closed. */
static const char *skip_nested(const char *c, const char *end)
{
    bool quoted = false;

    for (size_t depth = 0; c < end; c++) {
        if (quoted && *c == '\\' && c + 1 < end)
            c++;
        else if (*c == '"')
            quoted = !quoted;
        else if (!quoted && (*c == '{' || *c == '['))
            depth++;
        else if (!quoted && (*c == '}' || *c == ']') && --depth == 0)
            return c + 1;
    }
    return NULL;
}

/* The end of the value at `c` if it is one that has to be dropped, else NULL. */
static const char *skip_unreadable(const char *c, const char *end, int depth)
{
    static const char *const words[] = {"NaN", "Infinity", "-Infinity"};

    if (*c == '{' || *c == '[')
        return depth >= JSON_DEPTH_MAX ? skip_nested(c, end) : NULL;

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        size_t len = strlen(words[i]);

        if (*c == words[i][0] && (size_t)(end - c) >= len && memcmp(c, words[i], len) == 0)
            return c + len;
    }
    return NULL;
}

static const char *skip_digits(const char *c, const char *end)
{
    while (c < end && *c >= '0' && *c <= '9')
        c++;
    return c;
}

static const char *skip_space(const char *c, const char *end)
{
    while (c < end && (*c == ' ' || *c == '\n' || *c == '\r' || *c == '\t'))
        c++;
    return c;
}

static bool fits_int64(const char *start, const char *end)
{
    char digits[21] = "";
    int64_t value;

    if (end - start < 19)
        return true;
    if (end - start > 20)
        return false;
    memcpy(digits, start, (size_t)(end - start));
    return text_to_int(digits, &value);
}

/* A malformed number is left as it is, for jansson to refuse. */
static const char *screen_number(struct screening *s, const char *start)
{
    const char *digits = start + (*start == '-');
    const char *c = skip_digits(digits, s->end), *integer_end = c;
    bool well_formed = c > digits && (*digits != '0' || c == digits + 1);

    if (c < s->end && *c == '.') {
        digits = c + 1;
        c = skip_digits(digits, s->end);
        well_formed &= c > digits;
    }
    if (c < s->end && (*c == 'e' || *c == 'E')) {
        digits = c + 1 + (c + 1 < s->end && (c[1] == '+' || c[1] == '-'));
        c = skip_digits(digits, s->end);
        well_formed &= c > digits;
    }
    if (well_formed && (c != integer_end || !fits_int64(start, c))) {
        substitute(s, start, start, "\"\\u0000");
        substitute(s, c, c, "\"");
    }
    return c;
}

static void screen(struct screening *s, const char *c)
{
    int depth = 0, values = 0;

    while (c < s->end && s->error == NULL) {
        if (*c == '"') {
            c = screen_string(s, c);
            continue;
        }

        const char *past = s->rules == JSON_READ_LENIENT ? skip_unreadable(c, s->end, depth) : NULL;
        if (past != NULL) {
            substitute(s, c, past, DROPPED);
            c = past;
            continue;
        }
        if (*c == '-' || (*c >= '0' && *c <= '9')) {
            c = screen_number(s, c);
            continue;
        }

        /* Parsed, `{},` takes seventy times its size. */
        values += *c == ',' || *c == '{' || *c == '[';
        if (s->rules == JSON_READ_STRICT && values > JSON_VALUES_MAX) {
            s->error = "it holds more than 5,000 values";
        } else if (*c == '{' || *c == '[') {
            if (++depth > JSON_DEPTH_MAX)
                s->error = "values are nested more than 32 levels deep";
        } else if (*c == '}' || *c == ']') {
            depth--;
        } else if (*c == '\0') {
            s->error = "the text holds a NUL byte; send UTF-8";
        } else if (*c == '/' || *c == '#') {
            s->error = "JSON has no comments, and text has to be in double quotes";
        } else if (*c == ',') {
            const char *next = skip_space(c + 1, s->end);
            bool trailing = next < s->end && (*next == '}' || *next == ']');

            if (trailing && s->rules == JSON_READ_LENIENT)
                substitute(s, c, c + 1, " ");
            else if (trailing)
                s->error = "a comma stands before a closing bracket";
        }
        c++;
    }
    if (s->out.data != NULL)
        substitute(s, s->end, s->end, "");
}

static const char *reason_for(const json_error_t *error)
{
    switch (json_error_code(error)) {
    case json_error_invalid_utf8:
        return "invalid UTF-8";
    case json_error_duplicate_key:
        return "a duplicate key";
    case json_error_premature_end_of_input:
        return "the text ends too early";
    case json_error_end_of_input_expected:
        return "more text follows the value";
    default:
        return "a syntax error";
    }
}

/* Steps over `mark` and the white space before it. */
static bool take_mark(const char **c, const char *end, char mark)
{
    *c = skip_space(*c, end);
    if (*c == end || **c != mark)
        return false;
    (*c)++;
    return true;
}

/* A new string, if the next value is one of printable ASCII with no escape; else NULL. */
static json_t *take_plain_string(const char **c, const char *end)
{
    if (!take_mark(c, end, '"'))
        return NULL;

    const char *start = *c, *stop = start;
    while (stop < end && *stop >= ' ' && *stop <= '~' && *stop != '"' && *stop != '\\')
        stop++;
    if (stop == end || *stop != '"')
        return NULL;

    *c = stop + 1;
    return json_stringn_nocheck(start, (size_t)(stop - start));
}

/*
 * A fast path for {"name": ["plain", ...]}, which is what a batch sends. It returns NULL for any
 * other text, so jansson still reads everything else and reports every error.
 *
 * It is kept because jansson's lexer, which handles one byte at a time, takes nearly as long over
 * 100 ids as finding and sending their users does (docs/performance.md). A unit test holds its
 * results equal to jansson's.
 */
static json_t *read_plain_list(const char *c, const char *end)
{
    json_t *name = take_mark(&c, end, '{') ? take_plain_string(&c, end) : NULL, *value = NULL;

    if (name != NULL && take_mark(&c, end, ':') && take_mark(&c, end, '[')) {
        json_t *list = json_array();
        bool plain;

        do
            plain = json_array_append_new(list, take_plain_string(&c, end)) == 0;
        while (plain && json_array_size(list) < JSON_VALUES_MAX - 1 && take_mark(&c, end, ','));

        if (plain && take_mark(&c, end, ']') && take_mark(&c, end, '}') &&
            skip_space(c, end) == end)
            value = json_pack("{s:O}", json_string_value(name), list);
        json_decref(list);
    }
    json_decref(name);
    return value;
}

json_t *json_read(const char *text, size_t len, enum json_rules rules, struct json_problem *problem)
{
    if (len >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0) {
        text += 3;
        len -= 3;
    }

    struct screening s = {.end = text + len, .copied = text, .rules = rules};
    size_t flags = JSON_DECODE_ANY | JSON_ALLOW_NUL;
    json_error_t error;
    json_t *value = rules == JSON_READ_STRICT ? read_plain_list(text, text + len) : NULL;

    if (value != NULL)
        return value;
    if (rules == JSON_READ_STRICT)
        flags |= JSON_REJECT_DUPLICATES;

    screen(&s, text);
    if (s.error != NULL) {
        if (problem != NULL)
            text_copy(problem->text, sizeof(problem->text), s.error);
    } else {
        value = s.out.data ? json_loadb(s.out.data, s.out.len, flags, &error)
                           : json_loadb(text, len, flags, &error);
        if (value == NULL && problem != NULL)
            snprintf(problem->text, sizeof(problem->text), "%s near line %d, column %d",
                     reason_for(&error), error.line, error.column);
    }
    buf_free(&s.out);
    return value;
}
