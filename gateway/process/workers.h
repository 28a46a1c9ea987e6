/* The threads that serve requests. All of this is called from the main thread. */
#ifndef IDMUX_PROCESS_WORKERS_H
#define IDMUX_PROCESS_WORKERS_H

#include "gateway/base/loop.h"
#include "gateway/config/config.h"

/* False, with errno set, if not all could be started; stop them all the same. */
bool workers_start(struct config *config);

/* Calls `applied` once every worker has the new configuration. */
void workers_configure(struct config *config, loop_fn *applied);

/* Gives a connection to the next worker in turn. */
void workers_adopt(int fd, const struct sockaddr_storage *peer, socklen_t peer_len);

/* Tells each worker to finish its requests and exit. The main loop runs until all have. */
void workers_stop(void);

#endif
