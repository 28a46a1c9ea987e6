#include "adapters/common/constant.h"

#include <strings.h>

#include "gateway/base/text.h"

json_type constant_type(const struct node *node)
{
    int64_t number;

    if (node->type == NODE_EMPTY)
        return JSON_NULL;
    if (node->type != NODE_TEXT || node->quoted)
        return JSON_STRING;
    if (strcasecmp(node->text, "true") == 0)
        return JSON_TRUE;
    if (strcasecmp(node->text, "false") == 0)
        return JSON_FALSE;

    /* A number would lose its leading zeros. */
    bool padded = node->text[0] == '0' && node->text[1] != '\0';
    return !padded && text_to_int(node->text, &number) ? JSON_INTEGER : JSON_STRING;
}

const struct constant *constant_compile(struct document *document, const struct node *node)
{
    if (node == NULL)
        return NULL;

    struct constant *constant = pool_calloc(document->pool, 1, sizeof(*constant));
    constant->type = constant_type(node);
    constant->text = constant->type == JSON_NULL ? "" : document_text(document, node);
    if (constant->type == JSON_INTEGER)
        text_to_int(node->text, &constant->number);
    return constant->text ? constant : NULL;
}

const struct value_row *value_table_compile(struct document *document, const struct node *node)
{
    const struct value_row *first = NULL, **end = &first;

    if (node == NULL)
        return NULL;
    if (node->type != NODE_MAP || node->count == 0) {
        document_error(document, node, NULL, "must be a table, as in {ok: active, banned: frozen}");
        return NULL;
    }

    for (const struct node *child = node->first; child != NULL; child = child->next) {
        struct value_row *row = pool_calloc(document->pool, 1, sizeof(*row));

        *row = (struct value_row){child->key, constant_compile(document, child)};
        *end = row;
        end = &row->next;
    }
    return first;
}

json_t *constant_to_json(const struct constant *constant)
{
    switch (constant->type) {
    case JSON_NULL:
        return json_null();
    case JSON_TRUE:
        return json_true();
    case JSON_FALSE:
        return json_false();
    case JSON_INTEGER:
        return json_integer(constant->number);
    default:
        return json_string_nocheck(constant->text);
    }
}

static const struct constant *find_key(const struct value_row *row, const char *key,
                                       int (*compare)(const char *, const char *))
{
    while (row != NULL && (key == NULL || compare(row->key, key) != 0))
        row = row->next;
    return row ? row->value : NULL;
}

const struct constant *value_table_find(const struct value_row *table, const json_t *value)
{
    json_t *number = json_is_numeric(value) ? json_as_text(value) : NULL;
    const struct constant *found = find_key(table, json_text(number ? number : value), strcmp);
    bool truth;

    json_decref(number);
    if (found == NULL && json_to_bool(value, &truth))
        found = find_key(table, truth ? "true" : "false", strcasecmp);
    return found;
}
