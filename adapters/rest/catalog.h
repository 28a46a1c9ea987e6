/* The built-in descriptions. CMake makes the table from the files in adapters/catalog/. */
#ifndef IDMUX_ADAPTERS_REST_CATALOG_H
#define IDMUX_ADAPTERS_REST_CATALOG_H

struct catalog_entry {
    const char *type;
    const char *text;
};

/* Sorted by type; ends with a NULL type. */
extern const struct catalog_entry catalog[];

/* The description of a built-in type, or NULL. */
const char *catalog_find(const char *type);

#endif
