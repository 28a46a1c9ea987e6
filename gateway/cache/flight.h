/*
 * Request coalescing, also known as single flight: all requests that miss the same key at once, on
 * any worker, share one fetch. The fetch belongs to the flight, so it runs to its end whatever
 * becomes of the request that started it.
 */
#ifndef IDMUX_CACHE_FLIGHT_H
#define IDMUX_CACHE_FLIGHT_H

#include "gateway/cache/memory.h"
#include "gateway/model/fault.h"

enum source { FROM_MEMORY, FROM_REDIS, FROM_VENDOR, FROM_STALE };

/* `item` is NULL when there is a fault. It is borrowed: hold it to keep it. */
struct outcome {
    void *item;
    enum source source;
    struct fault fault;
};

typedef void outcome_fn(void *arg, const struct outcome *outcome);

struct flight;

struct flight_options {
    const char *key;
    uint64_t variant;        /* flights of one key are the same flight only if this is equal too */
    bool unshared;           /* joins nothing, and nothing joins it */
    bool slow;               /* may wait long for its turn, so only other slow fetches join it */
    bool closed_by_any_drop; /* any drop from memory, not just its key's, closes it to newcomers */
    const char *also_closed_by; /* optional: another key whose drop does the same */
};

/*
 * Joins the key's flight and returns NULL, if one is under way that began after the key was last
 * dropped. Otherwise it returns a new flight, and the caller must fetch and then end it. In both
 * cases `done`, which may be NULL, gets the outcome.
 */
struct flight *flight_join(const struct flight_options *options, outcome_fn *done, void *arg);

const char *flight_key(const struct flight *flight);

/* The memory tier's generation when the flight began. */
generation_t flight_generation(const struct flight *flight);

/* Either one ends the flight. */
void flight_complete(struct flight *flight, void *item, enum source source);
void flight_fail(struct flight *flight, const struct fault *fault);

#endif
