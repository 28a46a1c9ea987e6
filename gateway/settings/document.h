/*
 * A configuration file as a tree of texts, with the files and variables that it refers to, and
 * the errors found in it. A value has no type here: its key gives it one.
 */
#ifndef IDMUX_SETTINGS_DOCUMENT_H
#define IDMUX_SETTINGS_DOCUMENT_H

#include <stdbool.h>

#include "gateway/base/buf.h"
#include "gateway/base/mem.h"

enum node_type { NODE_EMPTY, NODE_TEXT, NODE_LIST, NODE_MAP };

struct node {
    enum node_type type;
    const char *file; /* where it was written; NULL stands for the document's own */
    size_t line;
    const char *key;  /* in its map; NULL in a list */
    const char *text; /* as written, references and all */
    bool quoted;      /* the text was not a plain scalar */
    struct node *parent;
    struct node *first; /* child */
    struct node *next;  /* sibling */
    size_t count;       /* of children */
};

struct watched_file {
    struct watched_file *next;
    const char *path;
    uint64_t stamp; /* from before it was read */
};

struct document {
    const char *path;
    struct pool *pool; /* borrowed; holds the nodes and every text returned */
    struct node *root;
    struct watched_file *files;
    struct buf *errors; /* borrowed; gets a line for each error */
};

/* Reports "FILE:LINE: KEY: message" for `node`, or for its child `key`. Returns false. */
bool document_error(struct document *document, const struct node *node, const char *key,
                    const char *format, ...) __attribute__((format(printf, 4, 5)));

/* The node's text, trimmed and with references replaced; or NULL after reporting why not. */
const char *document_text(struct document *document, const struct node *node);

/* `path` from the configuration's folder, now watched; or NULL after reporting it unreadable. */
const char *document_file(struct document *document, const struct node *node, const char *path);

/* The trimmed content of such a file, as UTF-8; or NULL after reporting why not. */
const char *document_file_text(struct document *document, const struct node *node,
                               const char *path);

/* NULL if `map` is NULL or has no such key. */
const struct node *node_child(const struct node *map, const char *key);

/* These go through a list, where a lone value stands for a list of one. `node` may be NULL. */
const struct node *node_first_item(const struct node *node);
const struct node *node_next_item(const struct node *node, const struct node *item);

/* Changes when the file does, or when a link on its path is pointed elsewhere. */
uint64_t file_stamp(const char *path);

#endif
