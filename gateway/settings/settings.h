/* Reads a mapping into structs, as their tables of settings describe. */
#ifndef IDMUX_SETTINGS_SETTINGS_H
#define IDMUX_SETTINGS_SETTINGS_H

#include "gateway/model/setting.h"
#include "gateway/settings/document.h"

/* A list of these ends with a NULL table. */
struct binding {
    const struct setting *table;
    void *target;
};

/*
 * Fills the targets from `map`, which may be NULL, and from the fallbacks. Reports every unknown
 * key and bad value, and returns whether there was none.
 */
bool settings_read(struct document *document, const struct node *map,
                   const struct binding *bindings);

/* The same for one table. */
bool settings_read_into(struct document *document, const struct node *map,
                        const struct setting *table, void *target);

/* The index of the node's text among `choices`, or -1 after reporting the nearest. */
int settings_read_choice(struct document *document, const struct node *node,
                         const char *const *choices);

/* The word that is most like `name`, from a list that is not empty and ends with NULL. */
const char *settings_nearest(const char *name, const char *const *known);

/* Whether the node's key can name a caller or a provider. Reports it if not. */
bool settings_check_name(struct document *document, const struct node *node);

#endif
