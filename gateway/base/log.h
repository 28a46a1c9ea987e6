/*
 * Two logs of JSON lines: events on standard error, requests on standard output. Once started,
 * each is written by a thread of its own from a bounded queue, so a slow reader costs lines, which
 * are counted, and never stalls a request. Nothing passed here may hold a secret or a token.
 */
#ifndef IDMUX_BASE_LOG_H
#define IDMUX_BASE_LOG_H

#include <stddef.h>
#include <stdint.h>

enum log_level { LOG_DEBUG, LOG_INFO, LOG_WARN, LOG_ERROR, LOG_OFF };

/* By enum log_level, without LOG_OFF; ends with NULL. */
extern const char *const log_level_names[];

void log_start(void);

/* Writes out what is queued, waiting a second at most for each log. */
void log_stop(void);

void log_set_level(enum log_level level);
void log_event(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* `line` is complete, newline included. */
void log_access(const char *line, size_t len);

uint64_t log_lines_dropped(void);

#endif
