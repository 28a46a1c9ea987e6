#include "gateway/config/config.h"

struct config *config_hold(struct config *config)
{
    config->refs++;
    return config;
}

static void provider_release(const struct provider *provider)
{
    if (provider_has_separate_login(provider))
        provider_release(provider->login);
    if (provider->adapter != NULL && provider->adapter->release != NULL)
        provider->adapter->release(provider->vendor.settings);
    X509_STORE_free(provider->trust);
}

void config_release(struct config *config)
{
    if (config == NULL || --config->refs > 0)
        return;

    for (size_t i = 0; i < config->provider_count; i++)
        provider_release(&config->providers[i]);
    if (config->redis != NULL)
        SSL_CTX_free(config->redis->tls);
    SSL_CTX_free(config->tls);
    X509_STORE_free(config->system_trust);
    pool_free(&config->pool);
    mem_free(config);
}

const struct provider *config_provider(const struct config *config, const char *name, size_t len)
{
    for (size_t i = 0; i < config->provider_count; i++) {
        const char *known = config->providers[i].name;

        if (strncmp(known, name, len) == 0 && known[len] == '\0')
            return &config->providers[i];
    }
    return NULL;
}
