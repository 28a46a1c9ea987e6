/* Values and tables that the configuration states, and that end up in JSON. */
#ifndef IDMUX_ADAPTERS_COMMON_CONSTANT_H
#define IDMUX_ADAPTERS_COMMON_CONSTANT_H

#include "gateway/base/json.h"
#include "gateway/settings/document.h"

/* As in YAML, an unquoted null, true, false or whole number has that type. The rest is text. */
struct constant {
    json_type type;
    const char *text;
    int64_t number;
};

/* A row of a `values` table. */
struct value_row {
    const char *key;
    const struct constant *value;
    const struct value_row *next;
};

/* The type that a scalar node has as a constant. */
json_type constant_type(const struct node *node);

/* Both return NULL if `node` is NULL, or after reporting a mistake. */
const struct constant *constant_compile(struct document *document, const struct node *node);
const struct value_row *value_table_compile(struct document *document, const struct node *node);

/* A new value. */
json_t *constant_to_json(const struct constant *constant);

/* What the table gives for a text, a number or a boolean; NULL if it has no such row. */
const struct constant *value_table_find(const struct value_row *table, const json_t *value);

#endif
