/*
 * Users by id: from memory, else from Redis, else from the vendor. An outcome's item is a
 * struct profile, which may be a refusal.
 */
#ifndef IDMUX_DIRECTORY_USERS_H
#define IDMUX_DIRECTORY_USERS_H

#include "gateway/cache/flight.h"
#include "gateway/directory/profile.h"

/* A fresh profile from memory, held; or NULL. One that is near its end is refreshed meanwhile. */
struct profile *users_at_hand(const struct provider *provider, const char *subject);

enum read_mode {
    READ_CACHED,   /* for when users_at_hand() had nothing */
    READ_UNCACHED, /* asks the vendor, and never falls back on a stale profile */
    READ_AHEAD,
};

struct gathering;

/* `gathering` may be NULL. */
void users_read(const struct provider *provider, const char *subject, enum read_mode mode,
                struct gathering *gathering, outcome_fn *done, void *arg);

#endif
