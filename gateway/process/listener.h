/* The listening socket. The main thread accepts, and deals connections out to the workers. */
#ifndef IDMUX_PROCESS_LISTENER_H
#define IDMUX_PROCESS_LISTENER_H

#include "gateway/config/config.h"

/* Logs why, if it fails. Clients can connect from now on, and wait for listener_start(). */
bool listener_open(const struct config *config);

void listener_start(const struct config *config);

/* Warns if clients beyond this host would be served without TLS. */
void listener_check_exposure(const struct config *config);

/* Those that have connected already are still served. */
void listener_close(void);

#endif
