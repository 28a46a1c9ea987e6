#include "gateway/base/json.h"

#include <stdio.h>

#include "gateway/base/text.h"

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

    if (unit < 0)
        return s->end - c < 2 ? s->end : c + 2;
    if ((unit & 0xfc00) == 0xd800 && (escaped_unit(c + 6, s->end) & 0xfc00) == 0xdc00)
        return c + 12;
    if (unit != 0 && (unit & 0xf800) != 0xd800)
        return c + 6;

    if (s->rules == JSON_READ_LENIENT)
        substitute(s, c, c + 6, "\\ufffd");
    else
        s->error = unit == 0 ? "a string holds NUL (\\u0000)" : "a string holds a lone surrogate";
    return c + 6;
}

static const char *screen_string(struct screening *s, const char *c)
{
    for (c++; c < s->end && *c != '"';)
        c = *c == '\\' ? screen_escape(s, c) : c + 1;
    return c < s->end ? c + 1 : c;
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
 * A short cut for {"name": ["plain", ...]}; NULL for any other text. That is what a batch sends,
 * and jansson's lexer would take longer over its ids than finding and sending their users does.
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

static const char *exact_digits(const json_t *value)
{
    const char *text = json_string_value(value);

    return text != NULL && text[0] == '\0' && json_string_length(value) > 0 ? text + 1 : NULL;
}

void json_quote(struct buf *out, const char *text)
{
    const char *end = text + strlen(text), *run = text;

    buf_putc(out, '"');
    while (text < end) {
        unsigned char c = (unsigned char)*text;
        size_t step = c < 0x80 ? 1 : utf8_sequence(text, (size_t)(end - text));

        if (step > 0 && c >= ' ' && c != '"' && c != '\\') {
            text += step;
            continue;
        }
        buf_add(out, run, (size_t)(text - run));
        if (c == '"' || c == '\\')
            buf_printf(out, "\\%c", c);
        else
            buf_printf(out, "\\u%04x", step > 0 ? c : 0xfffdU);
        run = ++text;
    }
    buf_add(out, run, (size_t)(end - run));
    buf_putc(out, '"');
}

void json_write(struct buf *out, const json_t *value)
{
    const char *name, *separator = "";
    json_t *member;
    size_t i;

    switch (json_typeof(value)) {
    case JSON_OBJECT:
        buf_putc(out, '{');
        json_object_foreach ((json_t *)value, name, member) {
            buf_puts(out, separator);
            json_quote(out, name);
            buf_putc(out, ':');
            json_write(out, member);
            separator = ",";
        }
        buf_putc(out, '}');
        break;
    case JSON_ARRAY:
        buf_putc(out, '[');
        json_array_foreach (value, i, member) {
            buf_puts(out, i > 0 ? "," : "");
            json_write(out, member);
        }
        buf_putc(out, ']');
        break;
    case JSON_STRING:
        if (exact_digits(value) != NULL)
            buf_puts(out, exact_digits(value));
        else
            json_quote(out, json_string_value(value));
        break;
    case JSON_INTEGER:
        buf_put_int(out, json_integer_value(value));
        break;
    case JSON_REAL:
        buf_printf(out, "%.17g", json_real_value(value));
        break;
    case JSON_TRUE:
        buf_puts(out, "true");
        break;
    case JSON_FALSE:
        buf_puts(out, "false");
        break;
    case JSON_NULL:
        buf_puts(out, "null");
        break;
    }
}

void json_put_member(struct buf *out, const char *name, const char *text)
{
    if (text == NULL || text[0] == '\0')
        return;
    buf_puts(out, ",\"");
    buf_puts(out, name);
    buf_puts(out, "\":");
    json_quote(out, text);
}

const char *json_text(const json_t *value)
{
    return exact_digits(value) ? NULL : json_string_value(value);
}

const char *json_get_text(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text != NULL && text[0] != '\0' ? text : NULL;
}

int64_t json_get_int(const json_t *object, const char *name, int64_t fallback)
{
    const json_t *value = json_object_get(object, name);

    return json_is_integer(value) ? json_integer_value(value) : fallback;
}

void json_set_text(json_t *object, const char *name, const char *text)
{
    if (text != NULL && text[0] != '\0')
        json_object_set_new(object, name, json_string(text));
}

json_t *json_child(json_t *object, const char *name)
{
    if (!json_is_object(json_object_get(object, name)))
        json_object_set_new(object, name, json_object());
    return json_object_get(object, name);
}

json_t *json_id_text(const json_t *value)
{
    const char *digits = exact_digits(value);

    if (digits != NULL)
        return text_only(digits, TEXT_DIGITS) ? json_string(digits) : NULL;
    if (json_is_integer(value))
        return json_sprintf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    return json_string_length(value) > 0 ? json_incref((json_t *)value) : NULL;
}

bool json_is_numeric(const json_t *value)
{
    return json_is_number(value) || exact_digits(value) != NULL;
}
