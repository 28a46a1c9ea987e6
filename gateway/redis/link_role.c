/*
 * Notices that the server behind an open link has become a replica. The handshake learns the role
 * only once, and a failover demotes a primary without closing its connections.
 */
#include "gateway/redis/link.h"

#include <stdio.h>

#include "gateway/redis/link_state.h"

static void on_role(void *arg, const redisReply *reply, const char *error)
{
    struct link *link = arg;

    link->checking_role = false;
    if (reply == NULL)
        return;

    /*
     * A replica can be configured to accept writes, so a successful write does not overrule HELLO.
     */
    if (reply->type == REDIS_REPLY_ARRAY || link->handshake.lacks_hello)
        link->handshake.replica = reply_is_from_replica(reply) || refusal_is_read_only(reply);
    if (link->handshake.replica)
        link_reconnect(link);
}

/* Without HELLO, the role shows in the reply to a write that changes nothing. */
void link_check_role(struct link *link)
{
    char key[REDIS_PREFIX_MAX + sizeof(":unused:0")];
    bool by_hello = link->state == READY && !link->handshake.lacks_hello;

    if (link->checking_role || link->endpoint.port == 0)
        return;

    link->checking_role = true;
    snprintf(key, sizeof(key), "%s:unused:0", link->options->prefix);
    link_send_words(link,
                    by_hello ? (const char *[]){"HELLO", "2", NULL}
                             : (const char *[]){"PEXPIRE", key, "1", NULL},
                    on_role, link);
}

bool link_is_to_replica(const struct link *link)
{
    return link->handshake.replica;
}
