#include "gateway/base/metrics.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

#include "gateway/base/crypto.h"
#include "gateway/base/mem.h"

enum { LABELS_MAX = 3, TABLE_SIZE = 256 };

enum metric_type { COUNTER, GAUGE, HISTOGRAM };

/* clang-format off */
static const struct {
    const char *name;
    enum metric_type type;
    const char *labels[LABELS_MAX];
    const char *help;
} metrics[METRIC_COUNT] = {
    [METRIC_REQUESTS] = {"idmux_requests_total", COUNTER, {"route", "caller", "status"},
        "Requests answered."},
    [METRIC_REQUEST_DURATION] = {"idmux_request_duration_seconds", HISTOGRAM,
        {"route", "caller", "status"}, "Time from a whole request to its reply."},
    [METRIC_CACHE_LOOKUPS] = {"idmux_cache_lookups_total", COUNTER, {"tier", "result"},
        "Profile look-ups in each cache tier."},
    [METRIC_VENDOR_CALLS] = {"idmux_vendor_calls_total", COUNTER,
        {"provider", "operation", "result"}, "HTTP exchanges with vendors, retries included."},
    [METRIC_VENDOR_DURATION] = {"idmux_vendor_call_duration_seconds", HISTOGRAM, {"provider"},
        "Time of an HTTP exchange with a vendor."},
    [METRIC_TOKEN_RENEWALS] = {"idmux_token_renewals_total", COUNTER,
        {"provider", "owner", "result"}, "Renewals of the app's and users' vendor tokens."},
    [METRIC_REDIS_COMMANDS] = {"idmux_redis_commands_total", COUNTER, {"result"},
        "Commands meant for Redis."},
    [METRIC_CONFIG_RELOADS] = {"idmux_config_reloads_total", COUNTER, {"result"},
        "Attempts to reload the configuration."},
    [METRIC_BUILD_INFO] = {"idmux_build_info", GAUGE, {"version"},
        "Always 1; the label names the release."},
    [METRIC_CONNECTIONS] = {"idmux_connections", GAUGE, {NULL},
        "Open client connections."},
    [METRIC_CACHE_BYTES] = {"idmux_cache_memory_bytes", GAUGE, {NULL},
        "Memory that the memory tier holds."},
    [METRIC_CACHE_LIMIT_BYTES] = {"idmux_cache_memory_limit_bytes", GAUGE, {NULL},
        "The cache.memory setting."},
    [METRIC_CACHE_ENTRIES] = {"idmux_cache_entries", GAUGE, {NULL},
        "Entries in the memory tier."},
    [METRIC_BREAKER_OPEN] = {"idmux_provider_breaker_open", GAUGE, {"provider"},
        "1 while the provider's circuit breaker is open."},
    [METRIC_VENDOR_IN_FLIGHT] = {"idmux_vendor_calls_in_flight", GAUGE, {"provider"},
        "Calls that the vendor has not answered yet."},
    [METRIC_REDIS_UP] = {"idmux_redis_up", GAUGE, {NULL},
        "1 while Redis passes this replica's heartbeat and serves all keys; absent without Redis."},
    [METRIC_REDIS_EVICTS] = {"idmux_redis_evicts_sessions", GAUGE, {"policy"},
        "1 while Redis is known to have a maxmemory-policy that evicts sessions when it is full."},
    [METRIC_STORE_BACKLOG] = {"idmux_store_backlog_entries", GAUGE, {NULL},
        "Writes kept until Redis takes them."},
    [METRIC_LOG_DROPPED] = {"idmux_log_lines_dropped_total", COUNTER, {NULL},
        "Log lines lost because their reader was too slow."},
};

/* Upper bounds in microseconds. */
static const int64_t bounds[] = {
    50, 100, 250, 500, 1000, 2500, 5000, 10000, 25000, 50000, 100000, 250000, 500000,
    1000000, 2500000, 5000000, 10000000,
};
/* clang-format on */

struct series_key {
    uintptr_t metric;
    const char *labels[LABELS_MAX];
};

/* Written by one thread, read by any. Never freed: counters outlive threads and reloads. */
struct series {
    struct series_key key;
    struct series *next_local;    /* in its thread's hash chain */
    struct series *next_same_key; /* the same key on another thread */
    struct series *next_in_kind;  /* the metric's next key; set on a key's first series only */
    _Atomic int64_t sum;
    _Atomic int64_t buckets[COUNT_OF(bounds) + 1];
};

struct label {
    struct label *next;
    char text[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* protects the two lists */
static struct series *all_series[METRIC_COUNT];
static struct label *all_labels;

static _Thread_local struct series *local_series[TABLE_SIZE];

const char *metrics_label(const char *text)
{
    struct label *label;

    pthread_mutex_lock(&lock);
    for (label = all_labels; label != NULL && strcmp(label->text, text) != 0;)
        label = label->next;
    if (label == NULL) {
        label = mem_alloc(sizeof(*label) + strlen(text) + 1);
        memcpy(label->text, text, strlen(text) + 1);
        label->next = all_labels;
        all_labels = label;
    }
    pthread_mutex_unlock(&lock);
    return label->text;
}

/* By text, as one literal may have several addresses. */
static bool same_labels(const struct series_key *a, const struct series_key *b)
{
    for (size_t i = 0; i < LABELS_MAX && a->labels[i] != NULL; i++) {
        if (strcmp(a->labels[i], b->labels[i]) != 0)
            return false;
    }
    return true;
}

static void publish(struct series *series)
{
    pthread_mutex_lock(&lock);

    struct series **place = &all_series[series->key.metric];
    while (*place != NULL && !same_labels(&(*place)->key, &series->key))
        place = &(*place)->next_in_kind;
    while (*place != NULL)
        place = &(*place)->next_same_key;
    *place = series;

    pthread_mutex_unlock(&lock);
}

static struct series *series_for(enum metric metric, const char *a, const char *b, const char *c)
{
    struct series_key key = {metric, {a, b, c}};
    struct series **chain = &local_series[quick_hash(&key, sizeof(key), 0) % TABLE_SIZE];
    struct series *series;

    for (series = *chain; series != NULL; series = series->next_local) {
        if (memcmp(&series->key, &key, sizeof(key)) == 0)
            return series;
    }
    series = NEW(struct series);
    series->key = key;
    series->next_local = *chain;
    *chain = series;
    publish(series);
    return series;
}

/* With a single writer, no locked instruction is needed. */
static void add(_Atomic int64_t *cell, int64_t amount)
{
    atomic_store_explicit(cell, atomic_load_explicit(cell, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

void metrics_count(enum metric metric, const char *a, const char *b, const char *c)
{
    add(&series_for(metric, a, b, c)->sum, 1);
}

void metrics_observe(enum metric metric, const char *a, const char *b, const char *c,
                     int64_t microseconds)
{
    struct series *series = series_for(metric, a, b, c);
    size_t bucket = 0;

    while (bucket < COUNT_OF(bounds) && microseconds > bounds[bucket])
        bucket++;
    add(&series->buckets[bucket], 1);
    add(&series->sum, microseconds);
}

void metrics_expect(enum metric metric, const char *a, const char *b, const char *c)
{
    series_for(metric, a, b, c);
}

/* Writes a sample up to its value. `bound` is a bucket's, or NULL. */
static void write_name(struct buf *out, const struct series_key *key, const char *suffix,
                       const char *bound)
{
    char separator = '{';

    buf_printf(out, "%s%s", metrics[key->metric].name, suffix);
    for (size_t i = 0; i < LABELS_MAX && key->labels[i] != NULL; i++, separator = ',')
        buf_printf(out, "%c%s=\"%s\"", separator, metrics[key->metric].labels[i], key->labels[i]);
    if (bound != NULL)
        buf_printf(out, ",le=\"%s\"", bound);
    buf_puts(out, separator == ',' ? "} " : " ");
}

static void write_sample(struct buf *out, const struct series_key *key, const char *suffix,
                         const char *bound, int64_t value)
{
    write_name(out, key, suffix, bound);
    buf_put_int(out, value);
    buf_putc(out, '\n');
}

static void write_series(struct buf *out, const struct series *first)
{
    int64_t sum = 0, count = 0;

    for (const struct series *each = first; each != NULL; each = each->next_same_key)
        sum += each->sum;

    if (metrics[first->key.metric].type != HISTOGRAM) {
        write_sample(out, &first->key, "", NULL, sum);
        return;
    }

    for (size_t i = 0; i <= COUNT_OF(bounds); i++) {
        char bound[24] = "+Inf";

        if (i < COUNT_OF(bounds))
            snprintf(bound, sizeof(bound), "%g", (double)bounds[i] / 1e6);
        for (const struct series *each = first; each != NULL; each = each->next_same_key)
            count += each->buckets[i];
        write_sample(out, &first->key, "_bucket", bound, count);
    }
    write_name(out, &first->key, "_sum", NULL);
    buf_printf(out, "%.6f\n", (double)sum / 1e6);
    write_sample(out, &first->key, "_count", NULL, count);
}

void metrics_write(struct buf *out)
{
    pthread_mutex_lock(&lock);
    for (enum metric metric = 0; metric < METRIC_BUILD_INFO; metric++) {
        metrics_write_heading(out, metric);
        for (struct series *each = all_series[metric]; each != NULL; each = each->next_in_kind)
            write_series(out, each);
    }
    pthread_mutex_unlock(&lock);
}

void metrics_write_heading(struct buf *out, enum metric metric)
{
    static const char *const type_names[] = {"counter", "gauge", "histogram"};
    const char *name = metrics[metric].name;

    buf_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, metrics[metric].help, name,
               type_names[metrics[metric].type]);
}

void metrics_write_value(struct buf *out, enum metric metric, const char *label, int64_t value)
{
    write_sample(out, &(struct series_key){metric, {label}}, "", NULL, value);
}
