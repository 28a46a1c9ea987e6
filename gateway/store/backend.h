/*
 * What a back end of the store implements. There are two: backend_local.c keeps records in the
 * process, and backend_redis.c keeps them in Redis. The operations have the contracts of their
 * namesakes in store.h, and none calls back before it has returned.
 */
#ifndef IDMUX_STORE_BACKEND_H
#define IDMUX_STORE_BACKEND_H

#include "gateway/store/store.h"

struct store_backend {
    /* These run on the main thread, for both back ends, whichever is in use. */
    void (*start)(void);
    void (*configure)(const struct config *config); /* may be NULL */
    void (*stop)(void);

    /* The back end in use gets this call on the main thread, several times a second. */
    void (*upkeep)(void);

    /* These run on any thread. `done` is never NULL. */
    void (*get)(const char *key, unsigned flags, lookup_fn *done, void *arg);
    void (*put)(const struct store_write *write, stored_fn *done, void *arg);
    void (*remove)(const char *key, unsigned flags, stored_fn *done, void *arg);
    void (*check_writable)(const char *key, writable_fn *done, void *arg);
};

extern const struct store_backend local_backend;
extern const struct store_backend redis_backend;

#endif
