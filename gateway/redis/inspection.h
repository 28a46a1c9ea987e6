/*
 * Whether every primary would serve a key now, and how the primaries are set up. PING and PUBLISH
 * cannot tell, since a replica and a Cluster that is down both answer them. So each primary is sent
 * the commands that sessions need, in forms that change nothing.
 */
#ifndef IDMUX_REDIS_INSPECTION_H
#define IDMUX_REDIS_INSPECTION_H

#include "gateway/redis/topology.h"

#define REDIS_VERSION_LEAST "6.0"
#define REDIS_POLICY_UNKNOWN "unknown"

enum { REPORT_WORD_SIZE = 32 };

struct redis_report {
    char problem[REDIS_ERROR_SIZE]; /* why some keys cannot be used; empty if all can */
    bool interrupted;               /* a connection was closed, so a problem may have been missed */

    /* Not 0 if a primary is further away than a cache look-up waits: the time, in milliseconds. */
    int64_t excessive_round_trip;

    /* Only with INSPECT_SETTINGS. Each is the worst among the primaries. */
    char policy[REPORT_WORD_SIZE];      /* maxmemory-policy, or REDIS_POLICY_UNKNOWN */
    char old_version[REPORT_WORD_SIZE]; /* empty unless it is below REDIS_VERSION_LEAST */
};

enum inspection_depth { INSPECT_SERVICE, INSPECT_SETTINGS };

typedef void report_fn(void *arg, const struct redis_report *report);

/* The topology must live until `done` is called. */
void inspection_start(struct topology *topology, const struct redis_options *options,
                      enum inspection_depth depth, report_fn *done, void *arg);

/* Whether Redis may drop a key before it expires. Every key has an expiry, so volatile-* may. */
bool policy_evicts(const char *policy);

/* Each appends a warning for the operator and returns true, if the report calls for one. */
bool report_warn_of_policy(const struct redis_report *report, struct buf *out);
bool report_warn_of_version(const struct redis_report *report, struct buf *out);
bool report_warn_of_distance(const struct redis_report *report, struct buf *out);

#endif
