/* Writing values, and getting at their contents. json_read.c makes them from text. */
#include "gateway/base/json.h"

#include <stdio.h>
#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

static const char *exact_digits(const json_t *value)
{
    const char *text = json_string_value(value);

    return text != NULL && text[0] == '\0' && json_string_length(value) > 0 ? text + 1 : NULL;
}

static bool is_dropped(const json_t *value)
{
    return text_is(exact_digits(value), "");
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
            buf_puts(out, is_dropped(value) ? "null" : exact_digits(value));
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

json_t *json_as_text(const json_t *value)
{
    if (json_text(value) != NULL)
        return json_incref((json_t *)value);
    if (!json_is_numeric(value))
        return NULL;
    return exact_digits(value) ? json_string(exact_digits(value)) : json_id_text(value);
}

bool json_to_bool(const json_t *value, bool *truth)
{
    json_t *string = json_as_text(value);
    const char *text = string ? json_text(string) : "";
    bool no = json_is_false(value) || strcasecmp(text, "false") == 0 || text_is(text, "0");

    *truth = json_is_true(value) || strcasecmp(text, "true") == 0 || text_is(text, "1");
    json_decref(string);
    return *truth || no;
}

bool json_to_int(const json_t *value, int64_t *number)
{
    const char *text = exact_digits(value) ? exact_digits(value) : json_text(value);
    char whole[sizeof("-9223372036854775808")];

    *number = json_integer_value(value);
    if (text == NULL)
        return json_is_integer(value);

    size_t len = strcspn(text, ".");
    if (len >= sizeof(whole) || (text[len] == '.' && !text_only(text + len + 1, TEXT_DIGITS)))
        return false;
    text_copy(whole, len + 1, text);
    return text_to_int(whole, number);
}

bool json_is_whole(const json_t *value)
{
    const char *name;
    json_t *member;
    size_t i;

    json_object_foreach ((json_t *)value, name, member) {
        if (!json_is_whole(member))
            return false;
    }
    json_array_foreach (value, i, member) {
        if (!json_is_whole(member))
            return false;
    }
    return !is_dropped(value);
}

bool json_is_numeric(const json_t *value)
{
    return json_is_number(value) || (exact_digits(value) != NULL && !is_dropped(value));
}
