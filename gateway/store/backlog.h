/*
 * Writes that must not be lost, kept in the process until Redis has accepted them. An example is a
 * new refresh token that arrives while Redis is down.
 *
 * The backlog holds the latest such write for each key, and the main thread retries them several
 * times a second. Another replica may have written the key in the meantime. So a retry first reads
 * the key, drops its own write if Redis has a newer record, and otherwise writes on condition that
 * the key has not changed again. Either way it then publishes an invalidation.
 *
 * The backlog is bounded, and is lost when the process ends.
 */
#ifndef IDMUX_STORE_BACKLOG_H
#define IDMUX_STORE_BACKLOG_H

#include "gateway/store/record.h"

/* On the main thread, which does the retrying. */
void backlog_start(void);
void backlog_stop(void);

/* Starts a round of retries, unless the previous round is still running. */
void backlog_retry(void);

void backlog_add(const char *key, struct record *record);

/*
 * Retries only the invalidation message. This is for a removal without STORE_RETRY that seemed to
 * fail, but may have reached Redis.
 */
void backlog_add_announcement(const char *key);

/* Removes the key's write, unless a later one has replaced `record`. */
void backlog_remove(const char *key, const struct record *record);

/* A held record, which may be a tombstone; or NULL. */
struct record *backlog_get(const char *key);

size_t backlog_count(void);

#endif
