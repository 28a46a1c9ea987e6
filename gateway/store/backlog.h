/* Writes that must not be lost, kept in the process until Redis has taken them. */
#ifndef IDMUX_STORE_BACKLOG_H
#define IDMUX_STORE_BACKLOG_H

#include "gateway/store/record.h"

/* On the main thread, which does the retrying. */
void backlog_start(void);
void backlog_stop(void);

/* Tries the oldest writes now. One that is stored is also announced. */
void backlog_retry(void);

void backlog_add(const char *key, struct record *record);

/* Only announces the key, for a write that is not insisted on but may have landed. */
void backlog_add_announcement(const char *key);

/* Forgets the key's write if it is this one. */
void backlog_settle(const char *key, const struct record *record);

/* A held record, which may be a tombstone; or NULL. */
struct record *backlog_get(const char *key);

size_t backlog_count(void);

#endif
