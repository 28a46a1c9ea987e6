#include "gateway/redis/refusal.h"

#include <stdio.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { QUOTATION_MAX = 240, PASSWORD_PART = 4 };

const char refusal_of_replica[] = "it is a read-only replica; point idmux at the primary";

/* Before Redis 7, an error in a script has its code in the middle of the text. */
bool refusal_is_read_only(const redisReply *reply)
{
    return reply_is_error(reply, "READONLY") ||
           (reply_is_error(reply, "") && strstr(reply->str, "-READONLY ") != NULL);
}

static const char *cause_of(const redisReply *reply)
{
    static const struct {
        const char *code;
        const char *text;
    } causes[] = {
        {"NOAUTH", "it asks for a password; set redis.password, or for a sentinel "
                   "redis.sentinel.password"},
        {"WRONGPASS", "it refuses the login; check redis.username and redis.password"},
        {"ERR AUTH", "it has no password set; remove redis.password"},
        {"NOPERM", "the user's ACL forbids a command, key or channel that idmux needs"},
        {"ERR The user executing", "the user's ACL forbids a command that idmux needs"},
        {"ERR DB index", "it has no database of that number"},
        {"ERR max number of clients", "it has too many clients; raise its maxclients"},
        {"DENIED", "it is in protected mode; give it a password"},
        {"OOM", "it is full; raise its maxmemory"},
        {"MISCONF", "it cannot save to disk, and refuses writes"},
        {"NOREPLICAS", "it has too few replicas to accept writes"},
        {"LOADING", "it is still loading its data"},
        {"MASTERDOWN", "it is a replica that has lost its primary"},
        {"CLUSTERDOWN", "the cluster is down"},
    };

    if (refusal_is_read_only(reply))
        return refusal_of_replica;
    if (reply_is_error(reply, "MOVED ") || reply_is_error(reply, "ASK "))
        return strstr(reply->str, " ?:") != NULL
                   ? "a node has no hostname to announce; set its cluster-announce-hostname"
                   : "it is part of a cluster; use redis.cluster";

    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        if (reply_is_error(reply, causes[i].code))
            return causes[i].text;
    }
    return "it refused a command";
}

/* How many of the first `len` bytes come before any `run` bytes in a row of the password. */
static size_t before_password(const redisReply *reply, size_t len, const char *password, size_t run)
{
    size_t password_len = password ? strlen(password) : 0;

    run = MIN(run, password_len);
    for (size_t i = 0; run > 0 && i < len && i + run <= reply->len; i++) {
        if (memmem(password, password_len, reply->str + i, run) != NULL)
            return i;
    }
    return len;
}

/* To a command that it does not know, Redis replies with the command's arguments. */
static size_t before_arguments(const redisReply *reply)
{
    const char *arguments = strstr(reply->str, ", with args beginning");

    return MIN(arguments ? (size_t)(arguments - reply->str) : strlen(reply->str), QUOTATION_MAX);
}

static const char *quote(const redisReply *reply, size_t len, char out[REDIS_ERROR_SIZE])
{
    snprintf(out, REDIS_ERROR_SIZE, "%s (Redis says: %.*s%s)", cause_of(reply), (int)len,
             reply->str, len < reply->len ? "..." : "");
    for (char *c = out; *c != '\0'; c++) {
        if (*c < ' ' || *c > '~')
            *c = '?';
    }
    return out;
}

const char *refusal_explain(const redisReply *reply, const struct redis_options *options,
                            char out[REDIS_ERROR_SIZE])
{
    size_t len = before_arguments(reply);

    len = before_password(reply, len, options->login.password, SIZE_MAX);
    len = before_password(reply, len, options->sentinel_login.password, SIZE_MAX);
    return quote(reply, len, out);
}

const char *refusal_explain_login(const redisReply *reply, const char *password,
                                  char out[REDIS_ERROR_SIZE])
{
    size_t len = before_arguments(reply);

    /* A cut in this well-known text would tell which of its words are in the password. */
    if (!text_is(reply->str, "WRONGPASS invalid username-password pair or user is disabled."))
        len = before_password(reply, len, password, PASSWORD_PART);
    return quote(reply, len, out);
}
