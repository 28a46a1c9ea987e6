/*
 * Users by id: from memory, else from Redis, else from the vendor. An outcome's item is a
 * struct profile, which may be a refusal.
 */
#ifndef IDMUX_USERS_READ_H
#define IDMUX_USERS_READ_H

#include "gateway/cache/flight.h"
#include "gateway/profiles/profile.h"

/* A fresh profile from memory, held; or NULL. One that is near its end is refreshed meanwhile. */
struct profile *users_get_cached(const struct provider *provider, const char *subject);

enum read_mode {
    READ_CACHED,   /* for when users_get_cached() had nothing */
    READ_UNCACHED, /* asks the vendor, and never falls back on a stale profile */
    READ_AHEAD,
};

struct gathering;

/* `gathering` may be NULL. */
void users_read(const struct provider *provider, const char *subject, enum read_mode mode,
                struct gathering *gathering, outcome_fn *done, void *arg);

#endif
