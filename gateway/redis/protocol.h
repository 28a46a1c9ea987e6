/* Commands and replies, through hiredis. */
#ifndef IDMUX_REDIS_PROTOCOL_H
#define IDMUX_REDIS_PROTOCOL_H

#include <stdbool.h>

#include <hiredis/hiredis.h>

#include "gateway/base/buf.h"

enum { COMMAND_ARGS_MAX = 10 };

/* A command being put together. Its arguments are borrowed until it is sent. */
struct command {
    int count;
    const char *args[COMMAND_ARGS_MAX];
    size_t lens[COMMAND_ARGS_MAX];
    char numbers[COMMAND_ARGS_MAX][24];
};

void command_start(struct command *command, const char *name);
void command_add(struct command *command, const void *data, size_t len);
void command_add_text(struct command *command, const char *text);
void command_add_int(struct command *command, int64_t value);

/* Appends the command in Redis's protocol. */
void command_write(struct command *command, struct buf *out);

/* Whether an error reply starts with this code. */
bool reply_is_error(const redisReply *reply, const char *code);

/* The text under `name` in an array of names and values, else NULL. `reply` may be NULL. */
const char *reply_field(const redisReply *reply, const char *name);

/* Whether a reply to HELLO, which may be NULL, gives a role other than the primary's. */
bool reply_is_from_replica(const redisReply *reply);

/* The element of an array reply if it has that type, else NULL. */
const redisReply *reply_element(const redisReply *reply, size_t index, int type);

#endif
