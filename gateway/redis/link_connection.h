/* The socket under a link: opening it, the handshake, reading replies and writing commands. */
#ifndef IDMUX_REDIS_LINK_CONNECTION_H
#define IDMUX_REDIS_LINK_CONNECTION_H

#include "gateway/redis/link_state.h"

/* Starts to connect a link that is CLOSED. */
void connection_open(struct link *link);

/*
 * Both need a link that is HANDSHAKING or READY, and may leave it CLOSED. Reading runs the
 * callbacks of the commands whose replies have arrived.
 */
void connection_read(struct link *link);
void connection_write(struct link *link);

/*
 * Closes the connection and fails the commands that were sent on it. Unsent commands fail too,
 * unless `reason` is link_lost, which leaves them for the next connection.
 */
void connection_drop(struct link *link, const char *reason);

/* The same, but during the handshake it first tries the host name's remaining addresses. */
void connection_fail(struct link *link, const char *reason);

#endif
