/*
 * A `user:` mapping, which says where each of our fields is in a vendor's record and how to convert
 * it. It is compiled once and then shared by all threads. Only what it lists is kept.
 * docs/descriptions.md has the syntax.
 */
#ifndef IDMUX_ADAPTERS_COMMON_USER_MAP_H
#define IDMUX_ADAPTERS_COMMON_USER_MAP_H

#include "adapters/adapter.h"
#include "gateway/settings/document.h"

struct user_map;

/* A field such as `email`, or a part of one such as `attributes.plan`. */
struct field_name {
    enum field field;
    const char *part; /* NULL for a whole field */
};

/* Reads the node's key. False after reporting that it names no field. */
bool field_name_compile(struct document *document, const struct node *node,
                        struct field_name *name);

/* The name to suggest for an unknown key: one that starts with it, or else the nearest. */
const char *field_name_suggest(const char *key, const char *const *names);

bool field_name_equal(const struct field_name *a, const struct field_name *b);

/* A map that lives in the document's pool. It must not be used if a mistake was reported. */
const struct user_map *user_map_compile(struct document *document, const struct node *node);

/*
 * A new user; or NULL, with the result's fault set, if the record has no usable id. Any other value
 * that does not fit its field is left out, and an unreadable status is never `active`. Users write
 * parts of their own records, and must not escape a ban by making the whole unreadable.
 */
json_t *user_map_apply(const struct user_map *map, json_t *record, struct result *result);

/* Is told of each value that does not fit its field. Set it before any thread starts. */
typedef void misfit_observer(const struct field_name *name, const char *path, const char *expected);
void user_map_observe(misfit_observer *observer);

/*
 * Whether the vendor's own value for the status is one of `theirs`. If that is NULL, it has to be
 * the only value that the map turns into `status`.
 */
bool user_map_is_in_state(const struct user_map *map, json_t *record, const char *status,
                          const char *const *theirs);

/* The fields that the map can fill. */
bitset user_map_fields(const struct user_map *map);
bool user_map_has(const struct user_map *map, const struct field_name *name);

/* Undoes the field's `prefix`, to spell a value as the vendor does. It points into `text`. */
const char *user_map_strip_prefix(const struct user_map *map, enum field field, const char *text);

#endif
