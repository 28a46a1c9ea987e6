/*
 * What is said on a new connection before any command: the login, the database and PING, and then
 * HELLO, which tells a server's role as ROLE does but needs no rights. HELLO is sent by itself,
 * because some proxies close the connection at a command that they do not know.
 */
#ifndef IDMUX_REDIS_GREETING_H
#define IDMUX_REDIS_GREETING_H

#include "gateway/redis/refusal.h"

enum greeting_step { GREETING_AUTH, GREETING_SELECT, GREETING_PING, GREETING_HELLO };

struct greeting {
    const struct redis_options *options;
    bool to_sentinel;
    enum greeting_step step; /* whose reply comes next */
    bool lacks_hello;        /* kept from one connection to the next */
    bool replica;            /* as far as the server has told */
    char error[REDIS_ERROR_SIZE];
};

enum greeting_status { GREETING_GOES_ON, GREETING_DONE, GREETING_FAILED };

/* Appends the first commands. */
void greeting_start(struct greeting *greeting, struct buf *out);

/* Takes the next reply, and may append a further command. After a failure, `error` is set. */
enum greeting_status greeting_take(struct greeting *greeting, const redisReply *reply,
                                   struct buf *out);

#endif
