/* The gateway's own state: /healthz, /readyz and /metrics. */
#include "gateway/api/routes/handlers.h"
#include "gateway/base/log.h"
#include "gateway/base/metrics.h"
#include "gateway/cache/memory.h"
#include "gateway/http/server.h"
#include "gateway/redis/inspection.h"
#include "gateway/store/backlog.h"
#include "gateway/store/health.h"
#include "gateway/upstream/breaker.h"
#include "gateway/upstream/limiter.h"

void handle_health(struct api_request *request)
{
    buf_puts(api_reply_body(request), "{\"status\":\"ok\"}");
    api_reply_json(request, 200);
}

/*
 * A replica that loses Redis stays ready: all lose it at once, and they can go on answering reads.
 * One that has never had it may have a wrong address, and must not take a good one's place.
 */
void handle_ready(struct api_request *request)
{
    bool connected = store_is_up();

    if (server_is_draining()) {
        api_refuse(request, FAULT_OVERLOADED, "This replica is shutting down.");
        return;
    }
    if (!store_has_been_up()) {
        api_refuse(request, FAULT_STORE_UNAVAILABLE,
                   "This replica has not reached its Redis since it started. Its log says why.");
        return;
    }
    buf_printf(api_reply_body(request), "{\"status\":\"%s\",\"redis\":\"%s\"}",
               connected ? "ok" : "degraded",
               request->config->redis == NULL ? "none"
               : connected                    ? "up"
                                              : "down");
    api_reply_json(request, 200);
}

static void write_gauge(struct buf *out, enum metric metric, const char *label, int64_t value)
{
    metrics_write_heading(out, metric);
    metrics_write_value(out, metric, label, value);
}

static void write_providers(struct buf *out, const struct config *config, enum metric metric)
{
    metrics_write_heading(out, metric);
    for (size_t i = 0; i < config->provider_count; i++) {
        const struct provider *provider = &config->providers[i];

        metrics_write_value(out, metric, provider->name,
                            metric == METRIC_BREAKER_OPEN ? breaker_health(provider).breaker_open
                                                          : limiter_in_flight(provider));
    }
}

/* Makes these counters start at 0, so that an alert on their increase sees the first event. */
static void expect_rare_events(const struct config *config)
{
    static const char *const results[] = {"ok", "failed"};

    for (const char *const *result = results; result < results + COUNT_OF(results); result++) {
        metrics_expect(METRIC_CONFIG_RELOADS, *result, NULL, NULL);
        if (config->redis != NULL)
            metrics_expect(METRIC_REDIS_COMMANDS, *result, NULL, NULL);
        for (size_t i = 0; i < config->provider_count; i++) {
            const struct provider *provider = &config->providers[i];

            if (provider_can(provider, OP_APP_TOKEN))
                metrics_expect(METRIC_TOKEN_RENEWALS, provider->name, "app", *result);
            if (provider_can(provider->login, OP_LOGIN) &&
                provider_can(provider->login, OP_REFRESH))
                metrics_expect(METRIC_TOKEN_RENEWALS, provider->name, "user", *result);
        }
    }
}

void handle_metrics(struct api_request *request)
{
    struct table_usage memory = table_usage(memory_table());
    struct buf *out = api_reply_body(request);

    expect_rare_events(request->config);
    metrics_write(out);
    write_gauge(out, METRIC_BUILD_INFO, IDMUX_VERSION, 1);
    write_gauge(out, METRIC_CONNECTIONS, NULL, server_connection_count());
    write_gauge(out, METRIC_CACHE_BYTES, NULL, (int64_t)memory.bytes);
    write_gauge(out, METRIC_CACHE_LIMIT_BYTES, NULL, request->config->cache.memory);
    write_gauge(out, METRIC_CACHE_ENTRIES, NULL, (int64_t)memory.entries);
    write_providers(out, request->config, METRIC_BREAKER_OPEN);
    write_providers(out, request->config, METRIC_VENDOR_IN_FLIGHT);
    if (request->config->redis != NULL) {
        const char *policy = store_eviction_policy();

        write_gauge(out, METRIC_REDIS_UP, NULL, store_is_up());
        write_gauge(out, METRIC_REDIS_EVICTS, policy, policy_evicts(policy));
    }
    write_gauge(out, METRIC_STORE_BACKLOG, NULL, (int64_t)backlog_count());
    write_gauge(out, METRIC_LOG_DROPPED, NULL, (int64_t)log_lines_dropped());

    http_add_header(request->http, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    http_add_header(request->http, "Cache-Control", "no-store");
    api_reply(request, 200);
}
