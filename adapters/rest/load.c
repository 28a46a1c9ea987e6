/* Finds a provider's description, reads the settings that it declares, and applies overrides. */
#include "adapters/rest/description.h"

#include "adapters/rest/catalog.h"
#include "gateway/base/text.h"
#include "gateway/settings/overlay.h"
#include "gateway/settings/yaml.h"

#define KEY(name)                                                                                  \
    {                                                                                              \
        name, SETTING_NODE, offsetof(struct description, ignored)                                  \
    }

/* What both a file and a provider may hold. */
static const struct setting sections[] = {
    KEY("auth"),
    KEY("headers"),
    KEY("read"),
    KEY("read_many"),
    KEY("list"),
    KEY("lookup"),
    KEY("update"),
    KEY("user"),
    KEY("errors"),
    KEY("error_message"),
    KEY("rate_limit_reset"),
    KEY("subject_pattern"),
    {0},
};

/* A provider's own `base_url` and `login` are read by the engine. */
static const struct setting file_keys[] = {KEY("settings"), KEY("base_url"), KEY("login"), {0}};

static const struct setting description_key = KEY("description");

/* Half of one such entry and half of another would mean nothing, so they are replaced whole. */
static const char *const tables[] = {"user", "fields", "filters", "lookup", NULL};

struct declaration {
    bool secret;
    bool optional;
    bool identity;
    const char *fallback;
    const char *required_unless;
};

static const struct setting declaration_settings[] = {
    {SETTING(struct declaration, secret, SETTING_BOOL)},
    {SETTING(struct declaration, optional, SETTING_BOOL)},
    {SETTING(struct declaration, required_unless, SETTING_TEXT)},
    {"default", SETTING_TEXT, offsetof(struct declaration, fallback)},
    {SETTING(struct declaration, identity, SETTING_BOOL), .fallback = "true"},
    {0},
};

static bool is_in_table(const struct setting *row, const char *name)
{
    while (row->name != NULL && !text_is(row->name, name))
        row++;
    return row->name != NULL;
}

static bool is_reserved(const char *name)
{
    return is_in_table(sections, name) || is_in_table(file_keys, name) ||
           text_is(name, description_key.name) || text_index(variable_names, name) >= 0;
}

static void declare(struct document *document, const struct node *node, const struct node *provider,
                    size_t index, struct setting *row)
{
    struct declaration declared = {0};

    settings_read_into(document, node, declaration_settings, &declared);
    if (!text_only(node->key, TEXT_ALNUM "_") || is_reserved(node->key))
        document_error(document, node, NULL,
                       "cannot name a setting; choose another word of letters, digits and _");

    const char *other = declared.required_unless;
    if (other != NULL && node_child(node->parent, other) == NULL)
        document_error(document, node, "required_unless", "must name another of these settings");
    else if (other != NULL && !node_child(provider, other) && !node_child(provider, node->key))
        document_error(document, provider, node->key, "missing; give it, or else %s", other);

    /* A secret may be a key in PEM or JSON, which has several lines. */
    *row = (struct setting){
        .name = node->key,
        .type = declared.secret ? SETTING_BLOCK : SETTING_TEXT,
        .offset = offsetof(struct description, values) + index * sizeof(char *),
        .flags = declared.secret     ? SETTING_SECRET
                 : declared.identity ? SETTING_IDENTITY
                                     : 0,
        .fallback = declared.fallback,
    };
    if (!declared.optional && declared.fallback == NULL && other == NULL)
        row->flags |= SETTING_REQUIRED;
}

static void make_settings(struct document *document, const struct node *provider,
                          struct described_adapter *described)
{
    const struct node *declared = node_child(described->file, "settings");
    struct setting *table =
        pool_calloc(document->pool, DECLARED_SETTINGS_MAX + COUNT_OF(sections) + 1, sizeof(*table));
    size_t count = 0;

    if (declared != NULL && (declared->type != NODE_MAP || declared->count > DECLARED_SETTINGS_MAX))
        document_error(document, declared, NULL,
                       "must be a mapping of up to %d settings, as in {api_key: {secret: true}}",
                       DECLARED_SETTINGS_MAX);
    else if (declared != NULL)
        for (const struct node *node = declared->first; node != NULL; node = node->next, count++)
            declare(document, node, provider, count, &table[count]);

    described->declared_count = count;
    if (!described->built_in)
        table[count++] = description_key;
    memcpy(table + count, sections, sizeof(sections));
    described->adapter.settings = table;
}

/* NULL after reporting why not. */
static const struct node *read_file(struct document *document, const char *path, const char *text)
{
    struct document file = {.path = path, .pool = document->pool, .errors = document->errors};
    struct description unused;

    if (path == NULL || !(text ? yaml_read_text(&file, text, strlen(text)) : yaml_read_file(&file)))
        return NULL;
    return settings_read(&file, file.root,
                         (struct binding[]){{sections, &unused}, {file_keys, &unused}, {0}})
               ? file.root
               : NULL;
}

static const struct node *find_file(struct document *document, const struct node *provider,
                                    const char *type)
{
    const char *text = catalog_find(type);
    struct buf name = {0};

    if (text == NULL) {
        const struct node *node = node_child(provider, description_key.name);
        const char *path = document_text(document, node);

        return path ? read_file(document, document_file(document, node, path), NULL) : NULL;
    }

    buf_printf(&name, "(idmux describe %s)", type);
    const char *path = pool_strdup(document->pool, name.data);
    buf_free(&name);
    return read_file(document, path, text);
}

const struct adapter *description_load(const struct adapter *rest, const char *type,
                                       struct document *document, const struct node *provider)
{
    struct described_adapter *described = pool_calloc(document->pool, 1, sizeof(*described));
    size_t errors_before = document->errors->len;

    described->adapter = *rest;
    described->adapter.type = type;
    described->built_in = catalog_find(type) != NULL;

    if (described->built_in || node_child(provider, description_key.name) != NULL) {
        described->file = find_file(document, provider, type);
        if (described->file == NULL)
            return NULL;
    }
    make_settings(document, provider, described);
    described->root = node_overlay(document->pool, described->file, provider, tables);
    return document->errors->len == errors_before ? &described->adapter : NULL;
}
