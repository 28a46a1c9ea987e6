#include "gateway/redis/protocol.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "gateway/base/text.h"

void command_start(struct command *command, const char *name)
{
    command->count = 0;
    command_add_text(command, name);
}

void command_add(struct command *command, const void *data, size_t len)
{
    assert(command->count < COMMAND_ARGS_MAX);
    command->args[command->count] = data;
    command->lens[command->count++] = len;
}

void command_add_text(struct command *command, const char *text)
{
    command_add(command, text, strlen(text));
}

void command_add_int(struct command *command, int64_t value)
{
    char *digits = command->numbers[command->count];

    snprintf(digits, sizeof(command->numbers[0]), "%lld", (long long)value);
    command_add_text(command, digits);
}

void command_write(struct command *command, struct buf *out)
{
    char *wire;
    int len = redisFormatCommandArgv(&wire, command->count, command->args, command->lens);

    if (len < 0)
        abort();
    buf_add(out, wire, (size_t)len);
    explicit_bzero(wire, (size_t)len);
    redisFreeCommand(wire);
}

bool reply_is_error(const redisReply *reply, const char *code)
{
    return reply != NULL && reply->type == REDIS_REPLY_ERROR && text_starts(reply->str, code);
}

const char *reply_field(const redisReply *reply, const char *name)
{
    for (size_t i = 0; reply != NULL && i < reply->elements; i += 2) {
        const redisReply *key = reply_element(reply, i, REDIS_REPLY_STRING);
        const redisReply *value = reply_element(reply, i + 1, REDIS_REPLY_STRING);

        if (key != NULL && value != NULL && text_is(key->str, name))
            return value->str;
    }
    return NULL;
}

bool reply_is_from_replica(const redisReply *reply)
{
    const char *role = reply_field(reply, "role");

    return role != NULL && !text_is(role, "master");
}

const redisReply *reply_element(const redisReply *reply, size_t index, int type)
{
    if (reply == NULL || reply->type != REDIS_REPLY_ARRAY || index >= reply->elements)
        return NULL;
    return reply->element[index]->type == type ? reply->element[index] : NULL;
}
