/* A compiled `user:` mapping. user_map_compile.c makes it, and user_map.c applies it. */
#ifndef IDMUX_ADAPTERS_COMMON_USER_MAP_INTERNAL_H
#define IDMUX_ADAPTERS_COMMON_USER_MAP_INTERNAL_H

#include "adapters/common/constant.h"
#include "adapters/common/path.h"
#include "adapters/common/user_map.h"

enum conversion { AS_IS = -1, AS_SECONDS, AS_MILLISECONDS, AS_PRESENT, AS_FUTURE, AS_JSON };

/* One place where a field may be found. */
struct source {
    const struct path *from;
    enum conversion as;
    const struct path *inside; /* for AS_JSON */
    const struct value_row *values;
    const struct constant *fallback; /* for a value that `values` lacks */
    const struct constant *absent;
    const char *prefix;
    const struct source *next; /* is tried if this one gives nothing */
};

struct mapped_field {
    struct field_name name;
    const struct source *sources;
};

struct user_map {
    struct mapped_field *fields;
    size_t count;
    bitset filled;
};

/* The words that these fields take. Each list ends with NULL. */
extern const char *const user_map_statuses[], *const user_map_genders[];

#endif
