/* A query string, decoded once. Only `&` separates, and `+` is a space. */
#ifndef IDMUX_API_PARAMS_H
#define IDMUX_API_PARAMS_H

#include "gateway/base/buf.h"
#include "gateway/model/fault.h"

/* Zeroed, it has none. */
struct params {
    struct buf texts; /* names and values in turn, each with its NUL */
};

/* Refuses bad escapes, bad UTF-8, NUL, empty values and repeated names. */
bool params_parse(struct params *params, const char *query, struct fault *fault);
void params_free(struct params *params);

/* The name after `name`, or with NULL the first; NULL at the end. */
const char *params_next(const struct params *params, const char *name);

/* Of a name that params_next() gave. */
static inline const char *param_value(const char *name)
{
    return name + strlen(name) + 1;
}

/* The value, or NULL. */
const char *params_get(const struct params *params, const char *name);

#endif
