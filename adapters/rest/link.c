#include "adapters/rest/link.h"

#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

/* `rel` may hold several relations, with spaces between them. */
static bool is_rel_next(const char *param, size_t len)
{
    char *copy = mem_strndup(param, len), *rest = copy, *word;
    bool is_rel = false, found = false;

    while ((word = strsep(&rest, " \t=\"")) != NULL && !found) {
        if (word[0] == '\0')
            continue;
        if (!is_rel && strcasecmp(word, "rel") != 0)
            break;
        found = strcasecmp(word, "next") == 0;
        is_rel = true;
    }
    mem_free(copy);
    return found;
}

/* A `;` or a `,` inside quotes does not end a parameter. */
static size_t param_length(const char *param)
{
    const char *c = param;

    for (bool quoted = false; *c != '\0' && (quoted || (*c != ';' && *c != ',')); c++) {
        if (*c == '"')
            quoted = !quoted;
        else if (quoted && *c == '\\' && c[1] != '\0')
            c++;
    }
    return (size_t)(c - param);
}

static char *find_in_header(const char *c)
{
    while ((c = strchr(c, '<')) != NULL) {
        const char *target = c + 1, *end = strchr(target, '>');

        if (end == NULL)
            break;
        for (c = end + 1 + param_length(end + 1); *c == ';'; c += 1 + param_length(c + 1)) {
            if (is_rel_next(c + 1, param_length(c + 1)))
                return mem_strndup(target, (size_t)(end - target));
        }
    }
    return NULL;
}

char *link_find_next(const struct vendor_reply *reply)
{
    char *target = NULL;

    for (const char *name = reply->headers; *name != '\0' && target == NULL;) {
        const char *value = name + strlen(name) + 1;

        if (strcasecmp(name, "Link") == 0)
            target = find_in_header(value);
        name = value + strlen(value) + 1;
    }
    return target;
}

/* A `+` is kept, since tokens are often Base64 and hardly ever hold a space. */
char *link_get_param(const char *url, const char *name)
{
    struct buf text = {0};

    for (const char *c = strchr(url, '?'); c != NULL; c = strchr(c + 1, '&')) {
        const char *equals = c + 1 + strcspn(c + 1, "=&#");

        buf_truncate(&text, 0);
        if (*equals != '=' || !percent_decode(&text, c + 1, (size_t)(equals - c - 1), false) ||
            strcasecmp(buf_text(&text), name) != 0)
            continue;

        buf_truncate(&text, 0);
        if (percent_decode(&text, equals + 1, strcspn(equals + 1, "&#"), false) && text.len > 0)
            return buf_take(&text);
    }
    buf_free(&text);
    return NULL;
}
