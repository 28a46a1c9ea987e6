/*
 * The commands that open a connection: AUTH, SELECT and PING, and then HELLO. HELLO gives the
 * server's role, as ROLE does, but needs no ACL permission. It is sent in a second round trip,
 * because some proxies close the connection at a command that they do not know.
 */
#ifndef IDMUX_REDIS_HANDSHAKE_H
#define IDMUX_REDIS_HANDSHAKE_H

#include "gateway/redis/refusal.h"

enum handshake_step { HANDSHAKE_AUTH, HANDSHAKE_SELECT, HANDSHAKE_PING, HANDSHAKE_HELLO };

struct redis_handshake {
    const struct redis_options *options;
    bool to_sentinel;
    enum handshake_step step; /* the command whose reply comes next */
    bool lacks_hello;         /* kept from one connection to the next */
    bool replica;             /* as far as the server has told */
    char error[REDIS_ERROR_SIZE];
};

enum handshake_status { HANDSHAKE_CONTINUES, HANDSHAKE_DONE, HANDSHAKE_FAILED };

/* Appends the first commands. */
void redis_handshake_start(struct redis_handshake *handshake, struct buf *out);

/* Takes the next reply, and may append a further command. After a failure, `error` is set. */
enum handshake_status redis_handshake_take(struct redis_handshake *handshake,
                                           const redisReply *reply, struct buf *out);

#endif
