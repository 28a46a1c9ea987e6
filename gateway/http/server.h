/* The HTTP server of one worker. It answers a connection's requests one at a time, in order. */
#ifndef IDMUX_HTTP_SERVER_H
#define IDMUX_HTTP_SERVER_H

#include "gateway/config/config.h"
#include "gateway/http/request.h"

/* All but the last act on the calling thread's server. */
void server_start(http_handler *handler);
void server_stop(void);

/* `config` must live until the next call, or until server_stop(). */
void server_configure(const struct config *config);

/* Takes a connected, non-blocking socket. */
void server_adopt(int fd, const struct sockaddr *peer, socklen_t peer_len);

/* Closes each connection once it has nothing under way. Connections hold the loop. */
void server_drain(void);

bool server_is_draining(void);

/* In the whole process. */
int64_t server_connection_count(void);

#endif
