#include "gateway/settings/overlay.h"

#include "gateway/base/text.h"

/* A node has one `next`, so it needs a copy to stand in a second mapping. */
static struct node **append(struct pool *pool, struct node *map, struct node **end,
                            const struct node *child)
{
    *end = pool_calloc(pool, 1, sizeof(struct node));
    **end = *child;
    (*end)->next = NULL;
    map->count++;
    return &(*end)->next;
}

const struct node *node_overlay(struct pool *pool, const struct node *base, const struct node *over,
                                const char *const *tables)
{
    if (base == NULL || base->type != NODE_MAP || over->type != NODE_MAP)
        return over;

    struct node *map = pool_calloc(pool, 1, sizeof(*map)), **end = &map->first;
    bool is_table = base->key != NULL && text_index(tables, base->key) >= 0;

    *map = *over;
    map->first = NULL;
    map->count = 0;

    for (const struct node *old = base->first; old != NULL; old = old->next) {
        const struct node *new = node_child(over, old->key);

        if (new == NULL)
            end = append(pool, map, end, old);
        else if (new->type != NODE_EMPTY)
            end = append(pool, map, end, is_table ? new : node_overlay(pool, old, new, tables));
    }
    for (const struct node *new = over->first; new != NULL; new = new->next) {
        if (node_child(base, new->key) == NULL)
            end = append(pool, map, end, new);
    }
    return map;
}
