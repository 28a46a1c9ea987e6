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

bool field_name_equal(const struct field_name *a, const struct field_name *b);

/* A map that lives in the document's pool. It must not be used if a mistake was reported. */
const struct user_map *user_map_compile(struct document *document, const struct node *node);

/* A new user; or NULL with the result's fault set, and its `subject` too if that could be read. */
json_t *user_map_apply(const struct user_map *map, json_t *record, struct result *result);

/* The fields that the map can fill. */
bitset user_map_fields(const struct user_map *map);
bool user_map_has(const struct user_map *map, const struct field_name *name);

/* Undoes the field's `prefix`, to spell a value as the vendor does. It points into `text`. */
const char *user_map_strip_prefix(const struct user_map *map, enum field field, const char *text);

#endif
