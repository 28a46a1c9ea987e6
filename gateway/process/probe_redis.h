/* Tries each Redis command that the gateway uses, on a key of the probe's own. */
#ifndef IDMUX_PROCESS_PROBE_REDIS_H
#define IDMUX_PROCESS_PROBE_REDIS_H

#include "gateway/base/buf.h"
#include "gateway/config/config.h"

struct redis_probe_result {
    struct buf problem;  /* the cause and what to do about it; empty if Redis works */
    struct buf warnings; /* whole lines to print, on what works now but may not later */
};

/* `result` is complete once the loop has finished. The caller frees its parts. */
void probe_redis(const struct config *config, struct redis_probe_result *result);

#endif
