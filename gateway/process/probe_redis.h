/* Tries each Redis command that the gateway uses, on a key of the probe's own. */
#ifndef IDMUX_PROCESS_PROBE_REDIS_H
#define IDMUX_PROCESS_PROBE_REDIS_H

#include "gateway/base/buf.h"
#include "gateway/redis/options.h"

/* Once the loop has finished, `problem` holds the cause and the mend, or is still empty. */
void probe_redis(const struct redis_options *options, struct buf *problem);

#endif
