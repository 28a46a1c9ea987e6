/*
 * What the parts of a description share while it is compiled. Each part reports its own mistakes to
 * the document and goes on, so that one run shows them all. A description with a mistake is never
 * used, and all that is compiled lives in the document's pool.
 */
#ifndef IDMUX_ADAPTERS_REST_COMPILER_H
#define IDMUX_ADAPTERS_REST_COMPILER_H

#include "adapters/adapter.h"
#include "gateway/settings/settings.h"

enum { DECLARED_SETTINGS_MAX = 32 };

struct compiler {
    struct document *document;
    const struct node *provider;

    /* The settings that the description declares, and the provider's values, which may be NULL. */
    const struct setting *settings;
    const char *const *values;
    size_t setting_count;
    const char *base_url;

    const char **secrets; /* ends with NULL; NULL until there is one */
    size_t secret_count;
};

/* False if there is no such setting. `value` is NULL for one that is optional and not set. */
bool compiler_find_setting(const struct compiler *compiler, const char *name, const char **value);

/* Has the text scrubbed from what the vendor says. It must live in the pool, and may be NULL. */
void compiler_add_secret(struct compiler *compiler, const char *text);

/* Whether `node` is there and is a mapping. Reports any other node, quoting `example`. */
bool compiler_is_map(struct compiler *compiler, const struct node *node, const char *example);

/*
 * Whether the provider has removed this field from the `user` that it inherits. The filter and the
 * write of the field then go with it.
 */
bool compiler_is_removed(const struct compiler *compiler, const char *field);

/* Moves the text into the pool, and leaves the buf empty. */
const char *compiler_keep(struct compiler *compiler, struct buf *text);

#endif
