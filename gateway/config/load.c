/* Builds a configuration from a file: the top level, the small sections, then the large ones. */
#include "gateway/config/config.h"

#include "gateway/base/clock.h"
#include "gateway/base/cpus.h"
#include "gateway/base/log.h"
#include "gateway/base/text.h"
#include "gateway/config/sections.h"
#include "gateway/settings/yaml.h"

#define KIB(n) ((int64_t)(n) << 10)
#define MIB(n) ((int64_t)(n) << 20)
#define GIB(n) ((int64_t)(n) << 30)

/* The top level's settings that need more reading than a table can do. */
struct top_level {
    const char *listen;
    int64_t workers;
    const char **encryption_keys;
};

static const struct setting top_settings[] = {
    {SETTING(struct top_level, listen, SETTING_TEXT), .fallback = "127.0.0.1:8080"},
    {SETTING(struct top_level, workers, SETTING_NUMBER), .min = 1, .max = WORKERS_MAX},
    {SETTING(struct top_level, encryption_keys, SETTING_LIST)},
    {"tls", SETTING_SECTION},
    {"log", SETTING_SECTION},
    {"limits", SETTING_SECTION},
    {"redis", SETTING_SECTION},
    {"cache", SETTING_SECTION},
    {"callers", SETTING_SECTION, .flags = SETTING_REQUIRED},
    {"providers", SETTING_SECTION, .flags = SETTING_REQUIRED},
    {0},
};

/* NOLINTBEGIN(bugprone-macro-parentheses): a member's name cannot stand in them. */
#define IN(section, member, kind)                                                                  \
    .name = #member, .type = (kind), .offset = offsetof(struct config, section.member)
/* NOLINTEND(bugprone-macro-parentheses) */

static const struct setting log_settings[] = {
    {IN(log, access, SETTING_BOOL), .fallback = "true"},
    {IN(log, level, SETTING_CHOICE), .fallback = "info", .choices = log_level_names},
    {0},
};

static const struct setting limit_settings[] = {
    {IN(limits, connections, SETTING_NUMBER), .fallback = "10000", .min = 1, .max = 1000000},
    {IN(limits, requests, SETTING_NUMBER), .fallback = "4096", .min = 1, .max = 1000000},
    {IN(limits, body, SETTING_SIZE), .fallback = "1MiB", .min = KIB(1), .max = MIB(64)},
    {IN(limits, buffers, SETTING_SIZE), .fallback = "64MiB", .min = MIB(1), .max = GIB(64)},
    {IN(limits, request_timeout, SETTING_DURATION), .fallback = "10s", .min = 100, .max = HOURS(1)},
    {IN(limits, idle_timeout, SETTING_DURATION), .fallback = "75s", .min = 100, .max = DAYS(1)},
    {IN(limits, shutdown_timeout, SETTING_DURATION), .fallback = "25s", .max = HOURS(1)},
    {0},
};

static const struct setting cache_settings[] = {
    {IN(cache, profile_ttl, SETTING_DURATION), .fallback = "5m", .max = DAYS(30)},
    {IN(cache, not_found_ttl, SETTING_DURATION), .fallback = "10s", .max = DAYS(30)},
    {IN(cache, stale_if_error, SETTING_DURATION), .fallback = "1h", .max = DAYS(30)},
    {IN(cache, session_grace, SETTING_DURATION), .fallback = "0", .max = DAYS(1)},
    {IN(cache, memory, SETTING_SIZE), .fallback = "64MiB", .max = GIB(1024)},
    {IN(cache, local_store, SETTING_SIZE), .fallback = "128MiB", .min = KIB(64), .max = GIB(1024)},
    {0},
};

/* The key that encrypts cursors when none is configured. It outlives reloads, so cursors do too. */
static const uint8_t *process_key(void)
{
    static uint8_t key[KEY_SIZE];
    static bool made;

    if (!made)
        random_bytes(key, sizeof(key));
    made = true;
    return key;
}

static void read_keys(struct document *document, const char *const *keys, struct config *config)
{
    const struct node *root = document->root;
    struct buf key = {0};

    if (keys == NULL || keys[0] == NULL) {
        if (config->redis != NULL)
            document_error(document, root, "encryption_keys",
                           "needed with redis; make one with `idmux keygen`");
        keyring_add(&config->keyring, process_key());
        return;
    }

    for (size_t i = 0; keys[i] != NULL; i++, buf_truncate(&key, 0)) {
        if (i == KEYRING_MAX) {
            document_error(document, root, "encryption_keys", "takes %d keys at most", KEYRING_MAX);
            break;
        }
        if (!base64_decode(&key, keys[i], strlen(keys[i])) || key.len != KEY_SIZE) {
            document_error(document, root, "encryption_keys",
                           "key %zu is not 32 bytes in Base64; make one with `idmux keygen`",
                           i + 1);
            continue;
        }

        struct keyring *ring = &config->keyring;
        keyring_add(ring, (const uint8_t *)key.data);
        for (size_t j = 0; j + 1 < ring->count; j++) {
            if (memcmp(ring->keys[j].id, ring->keys[ring->count - 1].id, KEY_ID_SIZE) == 0)
                document_error(document, root, "encryption_keys", "key %zu is listed twice", i + 1);
        }
    }
    buf_free(&key);
}

/* NULL unless it is a mapping; the top level's table has reported anything else. */
static const struct node *section(const struct document *document, const char *name)
{
    const struct node *node = node_child(document->root, name);

    return node != NULL && (node->type == NODE_MAP || node->type == NODE_EMPTY) ? node : NULL;
}

static void read_config(struct document *document, struct config *config)
{
    struct top_level top = {.workers = MIN(cpus_usable(), WORKERS_MAX)};

    settings_read_into(document, document->root, top_settings, &top);
    config->workers = top.workers;
    if (top.listen != NULL && !endpoint_parse(top.listen, &config->listen))
        document_error(document, document->root, "listen",
                       "must be an address and a port, such as 127.0.0.1:8080 or [::1]:8080");

    settings_read_into(document, section(document, "log"), log_settings, config);
    settings_read_into(document, section(document, "limits"), limit_settings, config);
    settings_read_into(document, section(document, "cache"), cache_settings, config);

    if (section(document, "tls") != NULL)
        read_tls(document, section(document, "tls"), config);
    if (section(document, "redis") != NULL)
        read_redis(document, section(document, "redis"), config);
    read_keys(document, top.encryption_keys, config);
    if (section(document, "providers") != NULL)
        read_providers(document, section(document, "providers"), config);
    if (section(document, "callers") != NULL)
        read_callers(document, section(document, "callers"), config);
}

/* Reads the file if `text` is NULL. */
struct config *config_parse(const char *path, const char *text, size_t len, struct buf *errors)
{
    struct config *config = config_hold(NEW(struct config));
    struct document document = {.path = path, .pool = &config->pool, .errors = errors};
    size_t errors_before = errors->len;

    if (text ? yaml_read_text(&document, text, len) : yaml_read_file(&document))
        read_config(&document, config);
    config->files = document.files;

    if (errors->len == errors_before)
        return config;
    config_release(config);
    return NULL;
}

struct config *config_load(const char *path, struct buf *errors)
{
    return config_parse(path, NULL, 0, errors);
}
