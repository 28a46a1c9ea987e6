/* The `redis` section. */
#include "gateway/config/sections.h"

#include "gateway/base/clock.h"
#include "gateway/base/stream.h"
#include "gateway/base/text.h"
#include "gateway/config/trust.h"

enum { REDIS_PORT = 6379 };

struct redis_texts {
    const char *url;
    bool tls;
    const char *ca_file;
    const char *certificate;
    const char *key;
    const char **addresses;
};

static const struct setting text_settings[] = {
    {SETTING(struct redis_texts, url, SETTING_TEXT)},
    {"sentinel", SETTING_SECTION},
    {"cluster", SETTING_SECTION},
    {SETTING(struct redis_texts, tls, SETTING_BOOL)},
    {SETTING(struct redis_texts, ca_file, SETTING_FILE)},
    {SETTING(struct redis_texts, certificate, SETTING_FILE)},
    {SETTING(struct redis_texts, key, SETTING_FILE)},
    {0},
};

static const struct setting option_settings[] = {
    {"username", SETTING_TEXT, offsetof(struct redis_options, login.username)},
    {"password", SETTING_TEXT, offsetof(struct redis_options, login.password)},
    {SETTING(struct redis_options, database, SETTING_NUMBER), .max = INT32_MAX},
    {SETTING(struct redis_options, prefix, SETTING_TEXT), .fallback = "idmux"},
    {SETTING(struct redis_options, timeout, SETTING_DURATION), .fallback = "80ms", .min = 5,
     .max = SECONDS(10)},
    {0},
};

static const struct setting address_settings[] = {
    {SETTING(struct redis_texts, addresses, SETTING_LIST), .flags = SETTING_REQUIRED},
    {0},
};

static const struct setting sentinel_settings[] = {
    {SETTING(struct redis_options, master, SETTING_TEXT), .flags = SETTING_REQUIRED},
    {"username", SETTING_TEXT, offsetof(struct redis_options, sentinel_login.username)},
    {"password", SETTING_TEXT, offsetof(struct redis_options, sentinel_login.password)},
    {0},
};

/* An explicit setting wins over the same one in the URL. */
static const char *or_from_url(struct document *document, const char *given, const char *in_url)
{
    return given || in_url == NULL || in_url[0] == '\0' ? given
                                                        : pool_strdup(document->pool, in_url);
}

static void read_url(struct document *document, const struct node *section,
                     struct redis_texts *texts, struct redis_options *options)
{
    struct url url;
    bool valid = url_parse(texts->url, &url);

    if (valid) {
        const char *database = url.path ? url.path + 1 : "";

        valid = (text_is(url.scheme, "redis") || text_is(url.scheme, "rediss")) && !url.has_query &&
                (database[0] == '\0' ||
                 (text_only(database, TEXT_DIGITS) && text_to_int(database, &options->database)));

        texts->tls |= text_is(url.scheme, "rediss");
        options->login.username = or_from_url(document, options->login.username, url.user);
        options->login.password = or_from_url(document, options->login.password, url.password);
        options->addresses = pool_calloc(document->pool, 1, sizeof(struct endpoint));
        options->addresses[0] = url.endpoint;
        options->addresses[0].port = url.endpoint.port ? url.endpoint.port : REDIS_PORT;
        options->address_count = 1;
        url_free(&url);
    }
    if (!valid)
        document_error(document, section, "url",
                       "must be like redis://host:6379/0, or rediss:// for TLS");
}

static void read_addresses(struct document *document, const struct node *map,
                           struct redis_texts *texts, struct redis_options *options)
{
    const struct binding bindings[] = {
        {address_settings, texts},
        {options->mode == REDIS_SENTINEL ? sentinel_settings : NULL, options},
        {0},
    };

    if (!settings_read(document, map, bindings))
        return;

    while (texts->addresses[options->address_count] != NULL)
        options->address_count++;
    options->addresses =
        pool_calloc(document->pool, options->address_count, sizeof(struct endpoint));

    bool valid = options->address_count > 0;
    for (size_t i = 0; i < options->address_count; i++)
        valid &= endpoint_parse(texts->addresses[i], &options->addresses[i]);
    if (!valid)
        document_error(document, map, "addresses", "must be a list of host:port");
}

static void read_redis_tls(struct document *document, const struct node *section,
                           const struct redis_texts *texts, struct config *config)
{
    struct redis_options *options = config->redis;

    if (!texts->tls) {
        if (texts->ca_file != NULL || texts->certificate != NULL || texts->key != NULL)
            document_error(document, section, NULL,
                           "has certificates but no TLS; use a rediss:// url, or set tls: true");
        return;
    }

    options->tls = stream_tls_context(TLS_client_method());
    SSL_CTX_set_verify(options->tls, SSL_VERIFY_PEER, NULL);
    if (texts->ca_file != NULL)
        tls_load_authorities(document, section, "ca_file", options->tls, texts->ca_file);
    else
        SSL_CTX_set1_cert_store(options->tls, trust_system(&config->system_trust));

    if (texts->certificate != NULL && texts->key != NULL)
        tls_load_identity(document, section, options->tls, texts->certificate, texts->key);
    else if (texts->certificate != NULL || texts->key != NULL)
        document_error(document, section, texts->key ? "certificate" : "key",
                       "missing; a client certificate needs both certificate and key");
}

static uint64_t stamp_text(uint64_t stamp, const char *text)
{
    return text ? quick_hash(text, strlen(text), stamp) : stamp + 1;
}

static uint64_t stamp_connection(const struct redis_texts *texts,
                                 const struct redis_options *options)
{
    const char *const words[] = {options->master,
                                 options->prefix,
                                 options->login.username,
                                 options->login.password,
                                 options->sentinel_login.username,
                                 options->sentinel_login.password};
    const char *const files[] = {texts->ca_file, texts->certificate, texts->key};
    const int64_t numbers[] = {options->mode, options->database, options->timeout,
                               options->timeout_adapts, texts->tls};
    uint64_t stamp = quick_hash(numbers, sizeof(numbers), 0);

    for (size_t i = 0; i < options->address_count; i++)
        stamp =
            stamp_text(stamp + (uint64_t)options->addresses[i].port, options->addresses[i].host);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        stamp = stamp_text(stamp, words[i]);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        stamp = stamp_text(stamp + (files[i] ? file_stamp(files[i]) : 0), files[i]);
    return stamp;
}

void read_redis(struct document *document, const struct node *section, struct config *config)
{
    struct redis_options *options = pool_calloc(document->pool, 1, sizeof(*options));
    const struct node *sentinel = node_child(section, "sentinel");
    const struct node *cluster = node_child(section, "cluster");
    struct redis_texts texts = {0};

    config->redis = options;
    if (!settings_read(
            document, section,
            (struct binding[]){{text_settings, &texts}, {option_settings, options}, {0}}))
        return;

    if ((texts.url != NULL) + (sentinel != NULL) + (cluster != NULL) != 1) {
        document_error(document, section, NULL, "needs exactly one of url, sentinel and cluster");
        return;
    }

    options->timeout_adapts = node_child(section, "timeout") == NULL;
    options->mode = sentinel ? REDIS_SENTINEL : cluster ? REDIS_CLUSTER : REDIS_SINGLE;
    if (texts.url != NULL)
        read_url(document, section, &texts, options);
    else
        read_addresses(document, sentinel ? sentinel : cluster, &texts, options);

    if (cluster != NULL && options->database != 0)
        document_error(document, section, "database", "a cluster has only database 0");
    if (options->login.username != NULL && options->login.password == NULL)
        document_error(document, section, "password", "missing; a username needs one");
    if (strlen(options->prefix) > REDIS_PREFIX_MAX ||
        !text_only(options->prefix, TEXT_ALNUM "_-.:"))
        document_error(document, section, "prefix",
                       "is up to %d letters, digits, _, -, . and :", REDIS_PREFIX_MAX);

    read_redis_tls(document, section, &texts, config);
    options->stamp = stamp_connection(&texts, options);
}
