/*
 * A path names a value inside a vendor's JSON. It is compiled once and then shared by all threads.
 *
 *   contact.mail                  members
 *   phones[0]                     an index
 *   groups[*].name                each item
 *   claims[Name=email].Value      the first item whose member equals a constant
 *   emails[id=$.primary].address  the same, with a value from elsewhere in the record
 *   ["@odata.nextLink"]           a member whose name holds punctuation
 *   $                             the whole record
 */
#ifndef IDMUX_ADAPTERS_COMMON_PATH_H
#define IDMUX_ADAPTERS_COMMON_PATH_H

#include "gateway/base/json.h"
#include "gateway/settings/document.h"

enum path_step_kind { STEP_MEMBER, STEP_INDEX, STEP_EACH, STEP_MATCH };

struct path_step {
    enum path_step_kind kind;
    const char *name;              /* the member to take, or for STEP_MATCH to compare */
    size_t index;                  /* STEP_INDEX */
    const char *constant;          /* STEP_MATCH has either this or `other` */
    const struct path_step *other; /* starts at the record */
    const struct path_step *next;
};

struct path {
    const char *text;
    const struct path_step *first; /* NULL for `$` */
};

/* A path that lives in `pool`; or NULL, with static text in `problem` that says how to fix it. */
const struct path *path_parse(struct pool *pool, const char *text, const char **problem);

/* The path that a node holds. NULL if `node` is NULL, or after reporting a mistake. */
const struct path *path_compile(struct document *document, const struct node *node);

/*
 * A new reference to the value, or NULL if it is missing, null or empty text. A path with `[*]`
 * gives one flat array of the values that are present. A NULL path stands for `$`.
 */
json_t *path_read(const struct path *path, json_t *record);

/* Whether the way is barred by a value of the wrong type, such as text in place of an object. */
bool path_is_barred(const struct path *path, json_t *record);

/* Whether the path names one place that can be made: it starts with a member, and so on. */
bool path_is_writable(const struct path *path);

/* Stores `value` in an object, making what leads to it. Takes the reference to `value`. */
void path_write(const struct path *path, json_t *record, json_t *value);

/* Removes the member or the item, if it is there. */
void path_remove(const struct path *path, json_t *record);

#endif
