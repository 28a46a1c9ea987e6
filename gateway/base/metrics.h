/*
 * Prometheus metrics. Each thread counts in series of its own, so counting takes no lock and
 * shares no cache line; a scrape adds the threads up.
 *
 * Labels are compared by address: pass string literals, or what metrics_label() returned.
 */
#ifndef IDMUX_BASE_METRICS_H
#define IDMUX_BASE_METRICS_H

#include "gateway/base/buf.h"

enum metric {
    METRIC_REQUESTS,
    METRIC_REQUEST_DURATION,
    METRIC_CACHE_LOOKUPS,
    METRIC_VENDOR_CALLS,
    METRIC_VENDOR_DURATION,
    METRIC_TOKEN_RENEWALS,
    METRIC_REDIS_COMMANDS,
    METRIC_CONFIG_RELOADS,

    /* Read from their owners at each scrape. */
    METRIC_BUILD_INFO,
    METRIC_CONNECTIONS,
    METRIC_CACHE_BYTES,
    METRIC_CACHE_LIMIT_BYTES,
    METRIC_CACHE_ENTRIES,
    METRIC_BREAKER_OPEN,
    METRIC_VENDOR_IN_FLIGHT,
    METRIC_REDIS_UP,
    METRIC_REDIS_EVICTS,
    METRIC_STORE_BACKLOG,
    METRIC_LOG_DROPPED,

    METRIC_COUNT
};

/* A copy that lives as long as the process; equal texts give one address. Needs no escaping. */
const char *metrics_label(const char *text);

/* Labels come in the order of the metric's row in metrics.c; unused ones are NULL. */
void metrics_count(enum metric metric, const char *a, const char *b, const char *c);
void metrics_observe(enum metric metric, const char *a, const char *b, const char *c,
                     int64_t microseconds);

/* Makes a series appear at 0, so that a rate over it sees its first event too. */
void metrics_expect(enum metric metric, const char *a, const char *b, const char *c);

/* Writes all that was counted and observed. */
void metrics_write(struct buf *out);

/* For the metrics read at a scrape: the heading once, then each value. */
void metrics_write_heading(struct buf *out, enum metric metric);
void metrics_write_value(struct buf *out, enum metric metric, const char *label, int64_t value);

#endif
