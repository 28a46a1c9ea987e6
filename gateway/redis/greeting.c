#include "gateway/redis/greeting.h"

static const struct redis_login *login_of(const struct greeting *greeting)
{
    return greeting->to_sentinel ? &greeting->options->sentinel_login : &greeting->options->login;
}

static bool selects(const struct greeting *greeting)
{
    return !greeting->to_sentinel && greeting->options->database != 0;
}

/* A Cluster's replica answers MOVED in place of data, so there the role does not matter. */
static bool asks_role(const struct greeting *greeting)
{
    return !greeting->to_sentinel && !greeting->lacks_hello &&
           greeting->options->mode != REDIS_CLUSTER;
}

void greeting_start(struct greeting *greeting, struct buf *out)
{
    const struct redis_login *login = login_of(greeting);
    struct command command;

    greeting->replica = false;
    greeting->step = selects(greeting) ? GREETING_SELECT : GREETING_PING;
    if (login->password != NULL) {
        greeting->step = GREETING_AUTH;
        command_start(&command, "AUTH");
        if (login->username != NULL)
            command_add_text(&command, login->username);
        command_add_text(&command, login->password);
        command_write(&command, out);
    }
    if (selects(greeting)) {
        command_start(&command, "SELECT");
        command_add_int(&command, greeting->options->database);
        command_write(&command, out);
    }
    command_start(&command, "PING");
    command_write(&command, out);
}

static bool is_refusal(const struct greeting *greeting, const redisReply *reply)
{
    if (reply->type != REDIS_REPLY_ERROR || greeting->step == GREETING_HELLO)
        return false;

    /* A server that cannot save to disk refuses PING, to alert its monitors, but still reads. */
    return greeting->step != GREETING_PING ||
           !(reply_is_error(reply, "MISCONF") || reply_is_error(reply, "NOPERM"));
}

enum greeting_status greeting_take(struct greeting *greeting, const redisReply *reply,
                                   struct buf *out)
{
    struct command command;

    if (is_refusal(greeting, reply)) {
        if (greeting->step == GREETING_AUTH)
            refusal_explain_login(reply, login_of(greeting)->password, greeting->error);
        else
            refusal_explain(reply, greeting->options, greeting->error);
        return GREETING_FAILED;
    }

    if (greeting->step == GREETING_HELLO) {
        greeting->lacks_hello = reply_field(reply, "role") == NULL;
        greeting->replica = reply_is_from_replica(reply);
        return GREETING_DONE;
    }
    if (greeting->step != GREETING_PING) {
        greeting->step =
            greeting->step == GREETING_AUTH && selects(greeting) ? GREETING_SELECT : GREETING_PING;
        return GREETING_GOES_ON;
    }
    if (!asks_role(greeting))
        return GREETING_DONE;

    greeting->step = GREETING_HELLO;
    command_start(&command, "HELLO");
    command_add_text(&command, "2");
    command_write(&command, out);
    return GREETING_GOES_ON;
}
