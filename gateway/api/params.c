#include "gateway/api/params.h"

#include "gateway/base/text.h"

enum { PARAMS_MAX = 64 };

const char *params_next(const struct params *params, const char *name)
{
    const char *next = name ? param_value(param_value(name)) : params->texts.data;

    return next != NULL && next < params->texts.data + params->texts.len ? next : NULL;
}

const char *params_get(const struct params *params, const char *name)
{
    for (const char *each = params_next(params, NULL); each; each = params_next(params, each)) {
        if (strcmp(each, name) == 0)
            return param_value(each);
    }
    return NULL;
}

static bool add_pair(struct params *params, const char *pair, size_t len, struct fault *fault)
{
    const char *equals = memchr(pair, '=', len);
    size_t name_len = equals ? (size_t)(equals - pair) : len;
    struct buf name = {0}, value = {0};
    bool added = false;

    if (!percent_decode(&name, pair, name_len, true) ||
        !percent_decode(&value, pair + name_len + (equals != NULL),
                        len - name_len - (equals != NULL), true)) {
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The query holds a broken percent-escape, invalid UTF-8 or NUL.");
    } else if (params_get(params, name.data) != NULL) {
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The query parameter `%.64s` is repeated. Give it once; lists take commas.",
                  name.data);
    } else if (value.len == 0) {
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The query parameter `%.64s` is empty. Give it a value or leave it out.",
                  name.data);
    } else {
        buf_add(&params->texts, name.data, name.len + 1);
        buf_add(&params->texts, value.data, value.len + 1);
        added = true;
    }
    buf_free(&name);
    buf_free(&value);
    return added;
}

bool params_parse(struct params *params, const char *query, struct fault *fault)
{
    for (size_t count = 0, len; query != NULL && *query != '\0';
         query += len + (query[len] == '&')) {
        len = strcspn(query, "&");
        if (len > 0 && ++count > PARAMS_MAX)
            return fault_set(fault, FAULT_INVALID_REQUEST, "The query has more than %d parameters.",
                             PARAMS_MAX);
        if (len > 0 && !add_pair(params, query, len, fault))
            return false;
    }
    return true;
}

void params_free(struct params *params)
{
    buf_free(&params->texts);
}
