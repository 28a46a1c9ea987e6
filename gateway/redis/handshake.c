#include "gateway/redis/handshake.h"

static const struct redis_login *login_of(const struct redis_handshake *handshake)
{
    return handshake->to_sentinel ? &handshake->options->sentinel_login
                                  : &handshake->options->login;
}

static bool selects(const struct redis_handshake *handshake)
{
    return !handshake->to_sentinel && handshake->options->database != 0;
}

/* A Cluster's replica answers MOVED in place of data, so there the role does not matter. */
static bool asks_role(const struct redis_handshake *handshake)
{
    return !handshake->to_sentinel && !handshake->lacks_hello &&
           handshake->options->mode != REDIS_CLUSTER;
}

void redis_handshake_start(struct redis_handshake *handshake, struct buf *out)
{
    const struct redis_login *login = login_of(handshake);
    struct command command;

    handshake->replica = false;
    handshake->step = selects(handshake) ? HANDSHAKE_SELECT : HANDSHAKE_PING;
    if (login->password != NULL) {
        handshake->step = HANDSHAKE_AUTH;
        command_start(&command, "AUTH");
        if (login->username != NULL)
            command_add_text(&command, login->username);
        command_add_text(&command, login->password);
        command_write(&command, out);
    }
    if (selects(handshake)) {
        command_start(&command, "SELECT");
        command_add_int(&command, handshake->options->database);
        command_write(&command, out);
    }
    command_start(&command, "PING");
    command_write(&command, out);
}

static bool is_refusal(const struct redis_handshake *handshake, const redisReply *reply)
{
    if (reply->type != REDIS_REPLY_ERROR || handshake->step == HANDSHAKE_HELLO)
        return false;

    /* A server that cannot save to disk refuses PING, to alert its monitors, but still reads. */
    return handshake->step != HANDSHAKE_PING ||
           !(reply_is_error(reply, "MISCONF") || reply_is_error(reply, "NOPERM"));
}

enum handshake_status redis_handshake_take(struct redis_handshake *handshake,
                                           const redisReply *reply, struct buf *out)
{
    struct command command;

    if (is_refusal(handshake, reply)) {
        if (handshake->step == HANDSHAKE_AUTH)
            refusal_explain_login(reply, login_of(handshake)->password, handshake->error);
        else
            refusal_explain(reply, handshake->options, handshake->error);
        return HANDSHAKE_FAILED;
    }

    if (handshake->step == HANDSHAKE_HELLO) {
        handshake->lacks_hello = reply_field(reply, "role") == NULL;
        handshake->replica = reply_is_from_replica(reply);
        return HANDSHAKE_DONE;
    }
    if (handshake->step != HANDSHAKE_PING) {
        handshake->step = handshake->step == HANDSHAKE_AUTH && selects(handshake) ? HANDSHAKE_SELECT
                                                                                  : HANDSHAKE_PING;
        return HANDSHAKE_CONTINUES;
    }
    if (!asks_role(handshake))
        return HANDSHAKE_DONE;

    handshake->step = HANDSHAKE_HELLO;
    command_start(&command, "HELLO");
    command_add_text(&command, "2");
    command_write(&command, out);
    return HANDSHAKE_CONTINUES;
}
