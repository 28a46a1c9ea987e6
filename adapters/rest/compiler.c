#include "adapters/rest/compiler.h"

#include "gateway/base/text.h"

bool compiler_find_setting(const struct compiler *compiler, const char *name, const char **value)
{
    for (size_t i = 0; i < compiler->setting_count; i++) {
        if (text_is(compiler->settings[i].name, name)) {
            *value = compiler->values[i];
            return true;
        }
    }
    *value = text_is(name, "base_url") ? compiler->base_url : NULL;
    return text_is(name, "base_url");
}

void compiler_add_secret(struct compiler *compiler, const char *text)
{
    size_t count = compiler->secret_count;

    if (text == NULL || text[0] == '\0')
        return;

    /* The list doubles whenever its length reaches a power of two. */
    if ((count & (count - 1)) == 0) {
        const char **larger = pool_calloc(compiler->document->pool, 2 * count + 2, sizeof(*larger));

        for (size_t i = 0; i < count; i++)
            larger[i] = compiler->secrets[i];
        compiler->secrets = larger;
    }
    compiler->secrets[compiler->secret_count++] = text;
}

bool compiler_is_map(struct compiler *compiler, const struct node *node, const char *example)
{
    return node != NULL &&
           (node->type == NODE_MAP ||
            document_error(compiler->document, node, NULL, "must be a mapping, as in %s", example));
}

bool compiler_is_removed(const struct compiler *compiler, const char *field)
{
    const struct node *node = node_child(node_child(compiler->provider, "user"), field);

    return node != NULL && node->type == NODE_EMPTY;
}

const char *compiler_keep(struct compiler *compiler, struct buf *text)
{
    const char *kept = pool_strdup(compiler->document->pool, buf_text(text));

    buf_free(text);
    return kept;
}
