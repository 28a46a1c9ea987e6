/*
 * The store keeps sessions, grants and the second tier of the cache: in Redis, or without Redis in
 * a table in the process (backend.h). A key's first character says what kind of record it names
 * (keys.h and docs/storage.md).
 */
#ifndef IDMUX_STORE_STORE_H
#define IDMUX_STORE_STORE_H

#include "gateway/config/config.h"
#include "gateway/store/record.h"

enum {
    /* Give up after `redis.timeout`. This is for work that a request can do without. */
    STORE_SHORT_TIMEOUT = 1 << 0,
    /* Have the other replicas drop the key from memory; the write fails if they cannot be told. */
    STORE_ANNOUNCE = 1 << 1,
    /* If it fails, keep trying in the background. This replica's reads see it meanwhile. */
    STORE_RETRY = 1 << 2,
    /* Drop the key from this replica's memory once it is written, as a deletion always does. */
    STORE_DROP_FROM_MEMORY = 1 << 3,
};

/*
 * The main thread calls the first at start, the second for each configuration, and the third after
 * its loop has finished.
 */
void store_start(void);
void store_configure(struct config *config);
void store_stop(void);

/* Stops the main thread's background work, so that its loop can finish. */
void store_wind_down(void);

/* Whether the store is Redis, which all replicas share. */
bool store_is_shared(void);

/* Reports a tombstone as no record. The only flag that applies is STORE_SHORT_TIMEOUT. */
void store_get(const char *key, unsigned flags, lookup_fn *done, void *arg);

struct store_write {
    const char *key;
    const struct buf *data; /* not empty */
    int64_t expires_at;
    unsigned flags;
    const struct version *if_version; /* optional: write only if the key still has this version */
};

/* Copies all that it needs. Here and below, `done` may be NULL. */
void store_put(const struct store_write *write, stored_fn *done, void *arg);

/* Removes the key from the store and from every replica's memory, this one's included. */
void store_delete(const char *key, unsigned flags, stored_fn *done, void *arg);

typedef void writable_fn(void *arg, const char *problem);

/* Whether `key`, which must be unused, could be written now: `problem` is NULL, or says why not. */
void store_check_writable(const char *key, writable_fn *done, void *arg);

#endif
