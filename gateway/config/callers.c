/* The `callers` section. Only the digests of their keys are compared. */
#include "gateway/config/sections.h"

#include "gateway/base/metrics.h"
#include "gateway/base/text.h"

const char *const scope_names[] = {
    [SCOPE_READ] = "users:read",   [SCOPE_LIST] = "users:list",
    [SCOPE_WRITE] = "users:write", [SCOPE_CREDENTIALS] = "users:credentials",
    [SCOPE_SESSIONS] = "sessions", [SCOPE_SESSIONS_MANAGE] = "sessions:manage",
    [SCOPE_PROXY] = "proxy",       [SCOPE_ADMIN] = "admin",
    [SCOPE_COUNT] = NULL,
};

struct caller_lists {
    const char **key;
    const char **providers;
};

static const struct setting list_settings[] = {
    {SETTING(struct caller_lists, key, SETTING_LIST), .flags = SETTING_REQUIRED},
    {SETTING(struct caller_lists, providers, SETTING_LIST)},
    {0},
};

static const struct setting caller_settings[] = {
    {SETTING(struct caller, scopes, SETTING_CHOICES), .flags = SETTING_REQUIRED,
     .choices = scope_names},
    {SETTING(struct caller, fields, SETTING_CHOICES), .choices = field_names},
    {SETTING(struct caller, rate_limit, SETTING_RATE)},
    {0},
};

static const struct caller *other_caller_with_key(const struct config *config,
                                                  const struct caller *caller,
                                                  const uint8_t *digest)
{
    for (const struct caller *other = config->callers; other < caller; other++) {
        for (size_t i = 0; i < other->key_count; i++) {
            if (memcmp(other->key_digests[i], digest, DIGEST_SIZE) == 0)
                return other;
        }
    }
    return NULL;
}

static void read_keys(struct document *document, const struct node *node, const char *const *keys,
                      const struct config *config, struct caller *caller)
{
    while (keys[caller->key_count] != NULL)
        caller->key_count++;
    if (caller->key_count == 0)
        document_error(document, node, "key", "is empty; make one with `idmux keygen`");

    caller->key_digests = pool_calloc(document->pool, caller->key_count, DIGEST_SIZE);
    for (size_t i = 0; i < caller->key_count; i++) {
        size_t len = strlen(keys[i]);

        sha256(caller->key_digests[i], keys[i], len);

        const struct caller *other = other_caller_with_key(config, caller, caller->key_digests[i]);
        if (len < CALLER_KEY_MIN)
            document_error(document, node, "key",
                           "too short: it needs %d characters; make one with `idmux keygen`",
                           CALLER_KEY_MIN);
        else if (len > CALLER_KEY_MAX || !text_is_token(keys[i]))
            document_error(document, node, "key",
                           "must be up to %d printable ASCII characters, without spaces",
                           CALLER_KEY_MAX);
        else if (other != NULL)
            document_error(document, node, "key", "is also the key of \"%s\"; give each its own",
                           other->name);
    }
}

static void read_allowed_providers(struct document *document, const struct node *node,
                                   const struct config *config, struct caller *caller)
{
    const char *names[PROVIDERS_MAX + 1] = {0};
    const struct node *item = node->type == NODE_LIST ? node->first : node;

    for (size_t i = 0; i < config->provider_count; i++)
        names[i] = config->providers[i].name;

    caller->providers = 0;
    for (; item != NULL && names[0] != NULL; item = item == node ? NULL : item->next) {
        int index = settings_read_choice(document, item, names);

        caller->providers |= index >= 0 ? UINT64_C(1) << index : 0;
    }
}

void read_callers(struct document *document, const struct node *section, struct config *config)
{
    if (section->count == 0)
        document_error(document, section, NULL, "is empty; add a caller with a key and scopes");

    config->callers = pool_calloc(document->pool, section->count, sizeof(struct caller));
    for (const struct node *node = section->first; node != NULL; node = node->next) {
        if (!settings_check_name(document, node))
            continue;

        struct caller *caller = &config->callers[config->caller_count++];
        struct caller_lists lists = {0};

        caller->name = metrics_label(node->key);
        caller->fields = FIELDS_ALL;
        caller->providers = UINT64_MAX;
        if (!settings_read(
                document, node,
                (struct binding[]){{list_settings, &lists}, {caller_settings, caller}, {0}}))
            continue;

        caller->fields |= FIELDS_IDENTITY;
        read_keys(document, node, lists.key, config, caller);
        if (lists.providers != NULL)
            read_allowed_providers(document, node_child(node, "providers"), config, caller);
    }
}
