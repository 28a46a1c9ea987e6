/*
 * One connection to one Redis server. It uses hiredis's formatter and reader over a stream, because
 * the packaged version of hiredis's asynchronous client has no TLS.
 *
 * The link connects when it has something to send, and pipelines the commands of one turn of the
 * loop in one write. If the host name has several addresses, all are tried before a TIMEOUT_LONG
 * command fails.
 */
#ifndef IDMUX_REDIS_LINK_H
#define IDMUX_REDIS_LINK_H

#include "gateway/redis/refusal.h"

struct link;

enum link_role { LINK_DATA, LINK_SENTINEL };

/*
 * A TIMEOUT_SHORT command fails after link_timeout(). It is for requests that can do without Redis.
 * A TIMEOUT_LONG command fails only when its connection does.
 */
enum timeout_kind { TIMEOUT_LONG, TIMEOUT_SHORT };

/* `reply` is NULL, and `error` says why, if none came. Both live until the callback returns. */
typedef void redis_fn(void *arg, const redisReply *reply, const char *error);

/* The `error` when a working connection was closed under a command; another try may succeed. */
extern const char link_lost[];

/* `options` must outlive the link. Commands wait until the link has an endpoint. */
struct link *link_new(const struct redis_options *options, enum link_role role);

/* Fails the pending commands. It must not be called from one of the link's own callbacks. */
void link_free(struct link *link);

/* Drops the connection if the endpoint has changed. */
void link_set_endpoint(struct link *link, const struct endpoint *endpoint);
const struct endpoint *link_endpoint(const struct link *link);

/*
 * Both are for a link that has no endpoint yet. The first sets the error that its commands fail
 * with. The second fails the waiting commands now, ahead of their timeouts.
 */
void link_set_connect_error(struct link *link, const char *error);
void link_fail_waiting(struct link *link);

/* Drops the connection unless it is less than a second old, so that its name is looked up anew. */
void link_reconnect(struct link *link);

bool link_is_idle(const struct link *link);

/* Asks the server for its role, unless a check is under way. Reconnects if it is a replica. */
void link_check_role(struct link *link);
bool link_is_to_replica(const struct link *link);

/* The estimated round trip, and the timeout of a TIMEOUT_SHORT command, both in milliseconds. */
int64_t link_round_trip(const struct link *link);
int64_t link_timeout(const struct link *link);

/* `on_push` gets each Pub/Sub message, and NULL whenever the connection ends. */
void link_on_push(struct link *link, redis_fn *on_push, void *arg);

/* `done` may be NULL. */
void link_send(struct link *link, const struct buf *command, enum timeout_kind timeout_kind,
               redis_fn *done, void *arg);

/* Sends a TIMEOUT_LONG command whose arguments are C strings. The list ends with NULL. */
void link_send_words(struct link *link, const char *const *words, redis_fn *done, void *arg);

#endif
