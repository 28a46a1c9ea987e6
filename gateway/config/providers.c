/* The `providers` section: the settings that every provider takes, then its adapter's. */
#include "gateway/config/sections.h"

#include <stdio.h>

#include "adapters/transport.h"
#include "gateway/base/clock.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/config/trust.h"

struct common_values {
    const char *type;
    const char *base_url;
    const char *ca_file;
    const char *subject_claim;
};

static const struct setting common_settings[] = {
    {SETTING(struct common_values, type, SETTING_TEXT)},
    {SETTING(struct common_values, base_url, SETTING_URL)},
    {SETTING(struct common_values, ca_file, SETTING_TEXT)},
    {0},
};

static const char *const contact_names[] = {
    [CONTACT_EMAIL] = "email", [CONTACT_PHONE_NUMBER] = "phone_number", NULL};

static const struct setting provider_settings[] = {
    {SETTING(struct provider, allow_http, SETTING_BOOL)},
    {SETTING(struct provider, timeout, SETTING_DURATION), .fallback = "5s", .min = 10,
     .max = MINUTES(2)},
    {SETTING(struct provider, profile_ttl, SETTING_DURATION), .max = DAYS(30)},
    {SETTING(struct provider, session_ttl, SETTING_DURATION), .min = SECONDS(1), .max = DAYS(3650)},
    {SETTING(struct provider, one_grant_per_user, SETTING_BOOL)},
    {SETTING(struct provider, trusted_contacts, SETTING_CHOICES), .choices = contact_names},
    {SETTING(struct provider, rate_limit, SETTING_RATE)},
    {SETTING(struct provider, max_in_flight, SETTING_NUMBER), .fallback = "128", .min = 1,
     .max = 10000},
    {SETTING(struct provider, max_reply, SETTING_SIZE), .fallback = "8MiB", .min = 1 << 10,
     .max = 32 << 20},
    {SETTING(struct provider, proxy_paths, SETTING_LIST)},
    {.name = "login", .type = SETTING_SECTION},
    {0},
};

/* What `login:` takes, besides its adapter's settings. It inherits the rest from its directory. */
static const struct setting login_settings[] = {
    {SETTING(struct common_values, base_url, SETTING_URL)},
    {SETTING(struct common_values, ca_file, SETTING_TEXT)},
    {SETTING(struct common_values, subject_claim, SETTING_TEXT)},
    {0},
};

static const struct adapter *read_type(struct document *document, const struct node *node)
{
    const char **types = adapter_list_types();
    struct buf all = {0};
    int index = -1;

    text_join(&all, types);
    if (node_child(node, "type") != NULL)
        index = settings_read_choice(document, node_child(node, "type"), types);
    else
        document_error(document, node, "type", "missing; give one of %s", all.data);

    const struct adapter *adapter = index >= 0 ? adapter_for_type(types[index]) : NULL;
    if (adapter != NULL && adapter->specialize != NULL)
        adapter = adapter->specialize(adapter, types[index], document, node);
    buf_free(&all);
    mem_free(types);
    return adapter;
}

static const char *text_of(const struct setting *row, const void *settings)
{
    return *(const char *const *)((const char *)settings + row->offset);
}

static bool check_url(struct document *document, const struct node *node, const char *key,
                      const char *text, bool allow_http)
{
    const char *problem = NULL;
    struct url url;

    if (text == NULL)
        return true;
    if (!url_parse(text, &url))
        return document_error(document, node, key, "must be a URL such as https://vendor.example");

    if (!text_starts(text, "https://") && !text_starts(text, "http://"))
        problem = "must start with https://";
    else if (!url_is_safe(text, allow_http))
        problem = "plain http:// would expose the secrets; use https://, or set allow_http: true";
    else if (url.user != NULL || (url.has_query && text_is(key, "base_url")))
        problem = "must not hold a user, a password or a query";

    url_free(&url);
    return problem == NULL || document_error(document, node, key, "%s", problem);
}

static bool check_urls(struct document *document, const struct node *node,
                       const struct provider *provider)
{
    const struct vendor *vendor = &provider->vendor;
    bool valid = check_url(document, node, "base_url", vendor->base_url, provider->allow_http);

    valid &= check_url(document, node, "token_url", vendor->token_url, provider->allow_http);
    for (const struct setting *row = provider->adapter->settings; row->name != NULL; row++) {
        if (row->type == SETTING_URL)
            valid &= check_url(document, node, row->name, text_of(row, vendor->settings),
                               provider->allow_http);
    }
    return valid;
}

static const char *without_closing_slash(struct document *document, const char *text)
{
    char *copy = pool_strdup(document->pool, text);

    for (size_t len = strlen(copy); len > 0 && copy[len - 1] == '/';)
        copy[--len] = '\0';
    return copy;
}

static void read_proxy_paths(struct document *document, const struct node *node,
                             struct provider *provider)
{
    if (provider->proxy_paths == NULL || provider->proxy_paths[0] == NULL) {
        provider->vendor.capabilities.operations &= ~BIT(OP_PROXY);
        return;
    }
    if (!provider_can(provider, OP_PROXY))
        document_error(document, node, "proxy_paths", "this provider cannot be proxied to");

    for (const char **path = provider->proxy_paths; *path != NULL; path++) {
        if ((*path)[0] != '/' || !text_only(*path, TEXT_ALNUM "/-_.~") ||
            strstr(*path, "//") != NULL || strstr(*path, "/..") != NULL)
            document_error(document, node, "proxy_paths",
                           "each is a plain path that starts with /, such as /v1/groups; it covers "
                           "all that is below it");
        *path = without_closing_slash(document, *path);
    }
}

/* A mock on loopback needs no authorities, and the system's take a tenth of a second to load. */
static bool may_use_tls(const struct provider *provider)
{
    const struct vendor *vendor = &provider->vendor;

    for (const struct setting *row = provider->adapter->settings; row->name != NULL; row++) {
        if (row->type == SETTING_URL && text_of(row, vendor->settings) != NULL)
            return true;
    }
    return vendor->token_url != NULL || text_starts(vendor->base_url, "https:") ||
           !url_is_on_loopback(vendor->base_url);
}

static void read_trust(struct document *document, const struct node *node, const char *ca_file,
                       struct provider *provider)
{
    if (ca_file == NULL) {
        provider->trust =
            may_use_tls(provider) ? trust_system(&provider->config->system_trust) : NULL;
        if (provider->trust != NULL)
            X509_STORE_up_ref(provider->trust);
        return;
    }

    const char *pem = document_file_text(document, node_child(node, "ca_file"), ca_file);
    provider->trust = pem ? trust_from_pem(pem) : NULL;
    if (pem != NULL && provider->trust == NULL)
        document_error(document, node, "ca_file", "holds no PEM certificate, or a broken one");

    /* An outbound proxy's own certificate is still checked against the system's authorities. */
    if (!url_is_on_loopback(provider->vendor.base_url))
        trust_system(&provider->config->system_trust);
}

/* Stored values hold this, so the bytes that are hashed are part of the stored format. */
static uint64_t fingerprint(const struct provider *provider, unsigned flags)
{
    struct buf facts = {0};
    uint8_t digest[DIGEST_SIZE];

    buf_printf(&facts, "%s\n%s\n", provider->adapter->type, provider->vendor.base_url);
    for (const struct setting *row = provider->adapter->settings; row->name != NULL; row++) {
        if ((row->flags & flags) && text_of(row, provider->vendor.settings) != NULL)
            buf_printf(&facts, "%s=%s\n", row->name, text_of(row, provider->vendor.settings));
    }
    if (provider->vendor.identity != NULL)
        buf_printf(&facts, "identity=%s\n", provider->vendor.identity);
    if ((flags & SETTING_CACHE_IDENTITY) && provider->vendor.cache_fingerprint != NULL)
        buf_printf(&facts, "cache_scope=%s\n", provider->vendor.cache_fingerprint);
    sha256(digest, facts.data, facts.len);
    buf_free(&facts);
    return read_be64(digest);
}

static void list_secrets(struct document *document, struct provider *provider)
{
    const struct setting *table = provider->adapter->settings;
    const char *const *more = provider->vendor.secrets;
    size_t count = 0;

    while (table[count].name != NULL)
        count++;
    for (size_t i = 0; more != NULL && more[i] != NULL; i++)
        count++;

    const char **end = provider->secrets = pool_calloc(document->pool, count + 1, sizeof(*end));
    for (const struct setting *row = table; row->name != NULL; row++) {
        if ((row->flags & SETTING_SECRET) && text_of(row, provider->vendor.settings) != NULL)
            *end++ = text_of(row, provider->vendor.settings);
    }
    while (more != NULL && *more != NULL)
        *end++ = *more++;
}

/* Has the adapter check the settings that have been read, and derives the rest from them. */
static bool configure_provider(struct document *document, const struct node *node,
                               const struct common_values *common, struct provider *provider)
{
    const struct adapter *adapter = provider->adapter;
    struct vendor *vendor = &provider->vendor;
    struct setting_error error = {0};

    vendor->base_url = common->base_url;
    vendor->capabilities.operations = adapter->transport->operations(adapter);

    if (!check_urls(document, node, provider))
        return false;
    /* A description may supply URLs of its own. */
    if (adapter->compile != NULL && (!adapter->compile(adapter, vendor, document, node) ||
                                     !check_urls(document, node, provider)))
        return false;
    if (adapter->configure != NULL && !adapter->configure(vendor, &error)) {
        document_error(document, node, error.key, "%s", error.message);
        return false;
    }
    if (vendor->base_url == NULL) {
        document_error(document, node, "base_url",
                       "missing; give the URL that the vendor assigned");
        return false;
    }

    vendor->base_url = without_closing_slash(document, vendor->base_url);
    provider->app = fingerprint(provider, SETTING_IDENTITY);
    provider->cache_fingerprint = fingerprint(provider, SETTING_IDENTITY | SETTING_CACHE_IDENTITY);
    list_secrets(document, provider);
    read_proxy_paths(document, node, provider);
    read_trust(document, node, common->ca_file, provider);
    return true;
}

static void read_login(struct document *document, const struct node *node,
                       struct provider *directory)
{
    struct provider *login = pool_calloc(document->pool, 1, sizeof(*login));
    struct common_values common = {.subject_claim = directory->vendor.login_subject_claim};
    char name[PROVIDER_NAME_MAX + sizeof("/login")];

    if (!provider_can(directory, OP_READ) || provider_can(directory, OP_READ_TOKEN)) {
        document_error(document, node, NULL,
                       "only a directory that reads users by id, and has no logins or user tokens "
                       "of its own, can take it");
        return;
    }

    snprintf(name, sizeof(name), "%s/login", directory->name);
    *login = (struct provider){
        .config = directory->config,
        .name = metrics_label(name),
        .index = PROVIDERS_MAX + directory->index,
        .adapter = login_adapter,
        .vendor.settings = pool_calloc(document->pool, 1, login_adapter->settings_size),
        .vendor.login_issuer = directory->vendor.login_issuer,
        .login = login,
        .allow_http = directory->allow_http,
        .timeout = directory->timeout,
        .profile_ttl = directory->profile_ttl,
        .max_in_flight = directory->max_in_flight,
        .max_reply = directory->max_reply,
    };
    directory->login = login;

    const struct binding bindings[] = {
        {login_settings, &common},
        {login_adapter->settings, login->vendor.settings},
        {0},
    };
    if (!settings_read(document, node, bindings) ||
        !check_url(document, node, "issuer", login->vendor.login_issuer, login->allow_http))
        return;
    login->vendor.login_subject_claim = common.subject_claim;
    if (!configure_provider(document, node, &common, login))
        return;

    /* One company's authority mostly vouches for both. */
    if (common.ca_file == NULL && node_child(node->parent, "ca_file") != NULL) {
        X509_STORE_free(login->trust);
        login->trust = directory->trust;
        if (login->trust != NULL)
            X509_STORE_up_ref(login->trust);
    }

    /* Sessions and grants are stored under the directory, and must not outlive either app. */
    directory->app ^= login->app;
}

static void read_provider(struct document *document, const struct node *node,
                          struct provider *provider)
{
    const struct adapter *adapter = provider->adapter = read_type(document, node);
    struct common_values common = {0};

    if (adapter == NULL)
        return;

    provider->vendor.settings = pool_calloc(document->pool, 1, adapter->settings_size);
    provider->profile_ttl = provider->config->cache.profile_ttl;

    const struct binding bindings[] = {
        {common_settings, &common},
        {adapter->settings, provider->vendor.settings},
        {provider_settings, provider},
        {0},
    };
    if (settings_read(document, node, bindings) &&
        configure_provider(document, node, &common, provider) && node_child(node, "login") != NULL)
        read_login(document, node_child(node, "login"), provider);
}

void read_providers(struct document *document, const struct node *section, struct config *config)
{
    if (section->count == 0 || section->count > PROVIDERS_MAX) {
        document_error(document, section, NULL, "must hold from 1 to %d providers", PROVIDERS_MAX);
        return;
    }

    config->providers = pool_calloc(document->pool, section->count, sizeof(struct provider));
    for (const struct node *node = section->first; node != NULL; node = node->next) {
        if (!settings_check_name(document, node))
            continue;

        struct provider *provider = &config->providers[config->provider_count];
        provider->config = config;
        provider->login = provider;
        provider->name = metrics_label(node->key);
        provider->index = config->provider_count++;
        read_provider(document, node, provider);
    }
}
