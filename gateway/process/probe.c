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

struct probe_result {
    const struct provider *provider; /* NULL for Redis */
    char *app_token;
    bool failed;
    struct buf text;
};

static void note_failure(struct probe_result *check, const char *text)
{
    check->failed = true;
    buf_printf(&check->text, "FAILED: %s", text);
}

/* The fault's usual text tells the operator to run this very command, so it is replaced. */
static void note_refused_credentials(struct probe_result *check)
{
    const struct vendor *vendor = &check->provider->vendor;
    const char *separator = " ";

    note_failure(check, "The provider refuses the gateway's credentials. Check");
    for (const struct setting *row = check->provider->adapter->settings; row->name; row++) {
        if ((row->flags & (SETTING_SECRET | SETTING_IDENTITY)) &&
            *(const char **)((char *)vendor->settings + row->offset) != NULL) {
            buf_printf(&check->text, "%s%s", separator, row->name);
            separator = ", ";
        }
    }
    buf_puts(&check->text, text_is(separator, " ") ? " auth" : "");
    buf_puts(&check->text, " against the vendor's console.");
}

static void on_probed(void *arg, struct result *result)
{
    struct probe_result *check = arg;
    const struct fault *fault = &result->fault;
    struct fault standard;

    if (fault->code == FAULT_NONE)
        return;

    fault_set_code(&standard, FAULT_PROVIDER_MISCONFIGURED);
    if (text_is(fault->detail, standard.detail))
        note_refused_credentials(check);
    else
        note_failure(check, fault->detail);

    if (fault->code == FAULT_PROVIDER_TIMEOUT)
        buf_puts(&check->text, " Check its base_url, the network and `timeout`.");
    if (fault->provider_message[0] != '\0') {
        buf_puts(&check->text, " It says: ");
        json_quote(&check->text, fault->provider_message);
    }
}

static void on_token_refused(void *check, struct result *result)
{
    if (result->fault.code == FAULT_PROVIDER_MISCONFIGURED)
        on_probed(check, result);
}

/* Calls with a user's token may need another key than listing does. */
static void on_listed(void *arg, struct result *result)
{
    struct probe_result *check = arg;
    struct operation op = {
        .kind = OP_READ_TOKEN,
        .user_token = "idmuxprobe",
        .app_token = check->app_token,
    };

    if (result->fault.code == FAULT_NONE && provider_can(check->provider, op.kind))
        discovery_call(&(struct vendor_call){check->provider, op}, on_token_refused, check);
    else
        on_probed(check, result);
}

static void try_call(struct probe_result *check)
{
    static const struct query everyone;
    const struct provider *provider = check->provider;
    struct operation op = {
        .kind = provider_can(provider, OP_PROBE) ? OP_PROBE : OP_LIST,
        .query = &everyone,
        .limit = 1,
        .app_token = check->app_token,
    };

    if (provider_can(provider, op.kind))
        discovery_call(&(struct vendor_call){provider, op},
                       op.kind == OP_LIST ? on_listed : on_probed, check);
    else
        buf_puts(&check->text, "not tried: this provider has no harmless call");
}

static void on_app_token(void *arg, struct result *result)
{
    struct probe_result *check = arg;

    check->app_token = mem_strdup(result->tokens.access);
    if (result->fault.code == FAULT_NONE)
        try_call(check);
    else
        on_probed(check, result);
}

/* A token is obtained afresh: one from the store would hide a wrong secret. */
static void try_provider(struct probe_result *check)
{
    if (provider_can(check->provider, OP_APP_TOKEN))
        discovery_call(&(struct vendor_call){check->provider, {.kind = OP_APP_TOKEN}}, on_app_token,
                       check);
    else
        try_call(check);
}

static bool report(struct probe_result *check)
{
    const struct provider *provider = check->provider;
    const char *text = check->text.len > 0 ? check->text.data : "ok";

    if (provider != NULL)
        printf("provider %s (%s): %s\n", provider->name, provider->adapter->type, text);
    else
        printf("redis: %s\n", text);

    mem_free(check->app_token);
    buf_free(&check->text);
    return !check->failed;
}

int probe(struct config *config)
{
    struct probe_result checks[1 + 2 * PROVIDERS_MAX] = {0}, *end = checks + 1;
    struct redis_probe_result redis = {0};
    bool passed = true;

    log_set_level(LOG_OFF);
    store_start();
    store_configure(config);
    discovery_start();

    if (config->redis != NULL)
        probe_redis(config, &redis);
    else
        buf_puts(&checks[0].text, "not configured; sessions and the cache stay in the process");

    for (size_t i = 0; i < config->provider_count; i++) {
        const struct provider *provider = &config->providers[i];

        (end++)->provider = provider;
        if (provider_has_separate_login(provider))
            (end++)->provider = provider->login;
    }
    for (struct probe_result *check = checks + 1; check < end; check++)
        try_provider(check);

    store_wind_down();
    runtime_finish_thread();
    discovery_stop();
    store_stop();

    if (redis.problem.len > 0)
        note_failure(&checks[0], redis.problem.data);
    passed &= report(&checks[0]);
    printf("%s", buf_text(&redis.warnings));
    buf_free(&redis.problem);
    buf_free(&redis.warnings);

    for (struct probe_result *check = checks + 1; check < end; check++)
        passed &= report(check);
    config_release(config);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
