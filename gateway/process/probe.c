/* `idmux check --probe`: tries Redis and each provider's credentials, changing no user. */
#include "gateway/process/commands.h"

#include <stdio.h>
#include <stdlib.h>

#include "gateway/base/log.h"
#include "gateway/base/text.h"
#include "gateway/process/probe_redis.h"
#include "gateway/process/runtime.h"
#include "gateway/store/store.h"
#include "gateway/upstream/discovery.h"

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
    buf_puts(&finding->text, text_is(separator, " ") ? " auth" : "");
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

static void on_token_refused(void *finding, struct result *result)
{
    if (result->fault.code == FAULT_PROVIDER_MISCONFIGURED)
        on_probed(finding, result);
}

/* Calls with a user's token may need another key than listing does. */
static void on_listed(void *arg, struct result *result)
{
    struct finding *finding = arg;
    struct operation op = {
        .kind = OP_READ_TOKEN,
        .user_token = "idmuxprobe",
        .app_token = finding->app_token,
    };

    if (result->fault.code == FAULT_NONE && provider_can(finding->provider, op.kind))
        discovery_call(&(struct vendor_call){finding->provider, op}, on_token_refused, finding);
    else
        on_probed(finding, result);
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
        discovery_call(&(struct vendor_call){provider, op},
                       op.kind == OP_LIST ? on_listed : on_probed, finding);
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
        discovery_call(&(struct vendor_call){finding->provider, {.kind = OP_APP_TOKEN}},
                       on_app_token, finding);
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
    struct redis_findings redis = {0};
    bool passed = true;

    log_set_level(LOG_OFF);
    store_start();
    store_configure(config);
    discovery_start();

    if (config->redis != NULL)
        probe_redis(config, &redis);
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

    if (redis.problem.len > 0)
        note_failure(&findings[0], redis.problem.data);
    passed &= report(&findings[0]);
    printf("%s", buf_text(&redis.warnings));
    buf_free(&redis.problem);
    buf_free(&redis.warnings);

    for (size_t i = 1; i <= config->provider_count; i++)
        passed &= report(&findings[i]);
    config_release(config);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
