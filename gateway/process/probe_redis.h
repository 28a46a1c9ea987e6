/* Tries each Redis command that the gateway uses, on a key of the probe's own. */
#ifndef IDMUX_PROCESS_PROBE_REDIS_H
#define IDMUX_PROCESS_PROBE_REDIS_H

#include "gateway/base/buf.h"
#include "gateway/config/config.h"

/* Once the loop has finished, `problem` holds the cause and the mend, or is still empty. */
void probe_redis(const struct config *config, struct buf *problem);

#endif
