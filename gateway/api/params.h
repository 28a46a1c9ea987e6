/* A query string, decoded once. Only `&` separates, and `+` is a space. */
#ifndef IDMUX_API_PARAMS_H
#define IDMUX_API_PARAMS_H

#include "gateway/base/buf.h"
#include "gateway/model/fault.h"

/* A zeroed struct has no parameters. */
struct params {
    struct buf texts; /* names and values in turn, each with its NUL */
};

/* Refuses bad escapes, bad UTF-8, NUL, empty values and repeated names. */
bool params_parse(struct params *params, const char *query, struct fault *fault);
void params_free(struct params *params);

/* The name that follows `name`, or the first one if `name` is NULL. Returns NULL at the end. */
const char *params_next(const struct params *params, const char *name);

/* The value that goes with a name from params_next(). */
static inline const char *param_value(const char *name)
{
    return name + strlen(name) + 1;
}

/* The value, or NULL. */
const char *params_get(const struct params *params, const char *name);

#endif
