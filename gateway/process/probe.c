/* `idmux check --probe`: tries Redis and each provider's credentials, changing no user. */
#include "gateway/process/commands.h"

#include <stdio.h>
#include <stdlib.h>

#include "gateway/base/log.h"
#include "gateway/base/text.h"
#include "gateway/directory/discovery.h"
#include "gateway/process/runtime.h"
#include "gateway/store/news.h"
#include "gateway/store/store.h"

/* Of the kind `w`, which is never stored. */
#define PROBE_KEY "w"

struct finding {
    const struct provider *provider; /* NULL for Redis */
    char *app_token;
    bool failed;
    struct buf text;
};

static void note_failure(struct finding *finding, const char *text)
{
    finding->failed = true;
    buf_printf(&finding->text, "FAILED: %s", text);
}

static void on_published(void *finding, enum store_status status)
{
    if (status != STORE_DONE)
        note_failure(finding, "it refuses PUBLISH; allow the user the channels <prefix>:*");
}

static void on_writable(void *finding, const char *problem)
{
    if (problem != NULL)
        note_failure(finding, problem);
    else
        news_publish(PROBE_KEY, PATIENT, on_published, finding);
}

/* The stock words would send the operator back to this very command. */
static void note_refused_credentials(struct finding *finding)
{
    const struct vendor *vendor = &finding->provider->vendor;
    const char *separator = " ";

    note_failure(finding, "The provider refuses the gateway's credentials. Check");
    for (const struct setting *row = finding->provider->adapter->settings; row->name; row++) {
        if ((row->flags & (SETTING_SECRET | SETTING_IDENTITY)) &&
            *(const char **)((char *)vendor->settings + row->offset) != NULL) {
            buf_printf(&finding->text, "%s%s", separator, row->name);
            separator = ", ";
        }
    }
    buf_puts(&finding->text, " against the vendor's console.");
}

static void on_probed(void *arg, struct result *result)
{
    struct finding *finding = arg;
    const struct fault *fault = &result->fault;
    struct fault stock;

    if (fault->code == FAULT_NONE)
        return;

    fault_set_code(&stock, FAULT_PROVIDER_MISCONFIGURED);
    if (text_is(fault->detail, stock.detail))
        note_refused_credentials(finding);
    else
        note_failure(finding, fault->detail);

    if (fault->code == FAULT_PROVIDER_TIMEOUT)
        buf_puts(&finding->text, " Check its base_url, the network and `timeout`.");
    if (fault->provider_message[0] != '\0') {
        buf_puts(&finding->text, " It says: ");
        json_quote(&finding->text, fault->provider_message);
    }
}

static void try_call(struct finding *finding)
{
    static const struct query everyone;
    const struct provider *provider = finding->provider;
    struct operation op = {
        .kind = provider_can(provider, OP_PROBE) ? OP_PROBE : OP_LIST,
        .query = &everyone,
        .limit = 1,
        .app_token = finding->app_token,
    };

    if (provider_can(provider, op.kind))
        discovery_call(&(struct order){provider, op}, on_probed, finding);
    else
        buf_puts(&finding->text, "not tried: this provider has no harmless call");
}

static void on_app_token(void *arg, struct result *result)
{
    struct finding *finding = arg;

    finding->app_token = mem_strdup(result->tokens.access);
    if (result->fault.code == FAULT_NONE)
        try_call(finding);
    else
        on_probed(finding, result);
}

/* A token is obtained afresh: one from the store would hide a wrong secret. */
static void try_provider(struct finding *finding)
{
    if (provider_can(finding->provider, OP_APP_TOKEN))
        discovery_call(&(struct order){finding->provider, {.kind = OP_APP_TOKEN}}, on_app_token,
                       finding);
    else
        try_call(finding);
}

static bool report(struct finding *finding)
{
    const struct provider *provider = finding->provider;
    const char *text = finding->text.len > 0 ? finding->text.data : "ok";

    if (provider != NULL)
        printf("provider %s (%s): %s\n", provider->name, provider->adapter->type, text);
    else
        printf("redis: %s\n", text);

    mem_free(finding->app_token);
    buf_free(&finding->text);
    return !finding->failed;
}

int probe(struct config *config)
{
    struct finding findings[1 + PROVIDERS_MAX] = {0};
    bool passed = true;

    log_set_level(LOG_OFF);
    store_start();
    store_configure(config);
    discovery_start();

    if (config->redis != NULL)
        store_check_writable(PROBE_KEY, on_writable, &findings[0]);
    else
        buf_puts(&findings[0].text, "not configured; sessions and the cache stay in the process");

    for (size_t i = 0; i < config->provider_count; i++) {
        findings[1 + i].provider = &config->providers[i];
        try_provider(&findings[1 + i]);
    }

    store_wind_down();
    runtime_finish_thread();
    discovery_stop();
    store_stop();

    for (size_t i = 0; i <= config->provider_count; i++)
        passed &= report(&findings[i]);
    config_release(config);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
