#include "gateway/http/syntax.h"

#include <strings.h>

#include "gateway/base/text.h"

static bool is_name_char(unsigned char c)
{
    return (unsigned)((c | 0x20) - 'a') < 26 || (unsigned)(c - '0') < 10 || c == '-' ||
           (c != '\0' && strchr("!#$%&'*+.^_`|~", c) != NULL);
}

bool syntax_is_header_line(const char *line, size_t len)
{
    size_t i = 0;
    bool control = false;

    while (i < len && is_name_char((unsigned char)line[i]))
        i++;
    if (i == 0 || i == len || line[i] != ':')
        return false;
    for (; i < len; i++)
        control |= ((unsigned char)line[i] < ' ' && line[i] != '\t') || line[i] == 0x7f;
    return !control;
}

bool syntax_is_request_line(const char *line, size_t len)
{
    size_t spaces = 0, version_len = strlen(" HTTP/1.1");
    bool unprintable = false;

    for (size_t i = 0; i < len; i++) {
        spaces += line[i] == ' ';
        unprintable |= (unsigned char)line[i] < ' ' || line[i] == 0x7f || line[i] == '#';
    }
    return !unprintable && spaces == 2 && len > version_len &&
           memcmp(line + len - version_len, " HTTP/1.", version_len - 1) == 0 &&
           (line[len - 1] == '0' || line[len - 1] == '1');
}

bool syntax_lists(const char *value, const char *word)
{
    size_t len = strlen(word);

    for (; value != NULL; value = strchr(value, ',')) {
        value += strspn(value, ", \t");
        if (strncasecmp(value, word, len) == 0 && strchr(", \t", value[len]) != NULL)
            return true;
    }
    return false;
}

bool syntax_trim_length(struct buf *out, const char *head, size_t len)
{
    static const char name[] = "\r\nContent-Length:";

    buf_add(out, head, len);

    char *value = strcasestr(out->data, name);
    if (value == NULL)
        return false;

    value += strlen(name);
    size_t before = strspn(value, " \t"), digits = strspn(value + before, TEXT_DIGITS);
    size_t after = strspn(value + before + digits, " \t");

    if (digits == 0 || value[before + digits + after] != '\r' ||
        (after == 0 && strspn(value, " ") == before))
        return false;

    memmove(value + before + after, value + before, digits);
    memset(value, ' ', before + after);
    return true;
}
