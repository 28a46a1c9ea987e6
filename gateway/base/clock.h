/* Clocks and dates. Times are milliseconds; the host's time zone is never consulted. */
#ifndef IDMUX_BASE_CLOCK_H
#define IDMUX_BASE_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

#define SECONDS(n) ((int64_t)(n)*1000)
#define MINUTES(n) (SECONDS(n) * 60)
#define HOURS(n) (MINUTES(n) * 60)
#define DAYS(n) (HOURS(n) * 24)

/* 9999-12-31T23:59:59.999Z, the last moment that RFC 3339 can write. */
#define TIME_MAX INT64_C(253402300799999)

/* How far apart the replicas' clocks may be. */
enum { CLOCK_SKEW_MS = 2000 };

/* Since the epoch: for expiries, which replicas and vendors share. */
int64_t clock_wall(void);

/* Since some fixed moment: for deadlines and durations. */
int64_t clock_steady(void);
int64_t clock_steady_us(void);

enum { DATE_SIZE = 32, DATE_ZONE_REQUIRED = INT32_MIN };

/*
 * Reads an RFC 3339 time. One without a zone is taken to be `assumed_offset` minutes east of UTC,
 * or refused if that is DATE_ZONE_REQUIRED.
 */
bool date_parse(const char *text, int assumed_offset, int64_t *time);

/* Reads `Z`, `+08:00`, `+0800` or `+08` as minutes east of UTC. */
bool date_parse_offset(const char *text, int *offset);

/* Reads YYYY-MM-DD as the start of that day in UTC. */
bool date_parse_day(const char *text, int64_t *time);

/* RFC 3339 in UTC, with milliseconds unless they are zero. Returns `out`. */
char *date_format(char out[DATE_SIZE], int64_t time);

/* The same, always with milliseconds. */
char *date_format_ms(char out[DATE_SIZE], int64_t time);

#endif
