/*
 * One connection to one Redis server: hiredis's formatter and reader over a stream, since its own
 * asynchronous client has no TLS in the packaged version. The link connects when it has something
 * to send, and the commands of one loop turn leave in one write. If the server's name has several
 * addresses, all are tried before a patient command fails.
 */
#ifndef IDMUX_REDIS_LINK_H
#define IDMUX_REDIS_LINK_H

#include "gateway/redis/refusal.h"

struct link;

enum link_role { LINK_DATA, LINK_SENTINEL };

/* A hurried command is given up after link_timeout(); a patient one, with its link. */
enum timeout_kind { TIMEOUT_LONG, TIMEOUT_SHORT };

/* `reply` is NULL, and `error` says why, if none came. Both live until the callback returns. */
typedef void redis_fn(void *arg, const redisReply *reply, const char *error);

/* The `error` when a working connection was closed under a command; another try may succeed. */
extern const char link_lost[];

/* `options` must outlive the link. Commands wait until it has been pointed somewhere. */
struct link *link_new(const struct redis_options *options, enum link_role role);

/* Fails what is pending. Not from one of the link's own callbacks. */
void link_free(struct link *link);

/* Drops the connection if it was to somewhere else. */
void link_point(struct link *link, const struct endpoint *endpoint);
const struct endpoint *link_endpoint(const struct link *link);

/*
 * Both are for a link that has not been pointed anywhere yet. The first sets the error that its
 * commands fail with; the second fails those that wait now, without waiting for their timeouts.
 */
void link_set_excuse(struct link *link, const char *error);
void link_give_up(struct link *link);

/* Drops the connection unless it is less than a second old, so that its name is looked up anew. */
void link_recycle(struct link *link);

bool link_is_idle(const struct link *link);

/* Asks the server for its role, unless it is being asked already. A replica is recycled. */
void link_check_role(struct link *link);
bool link_is_to_replica(const struct link *link);

/* Both in milliseconds: how long the quickest replies take of late, and a hurried command waits. */
int64_t link_round_trip(const struct link *link);
int64_t link_timeout(const struct link *link);

/* `on_push` gets each Pub/Sub message, and NULL whenever the connection ends. */
void link_on_push(struct link *link, redis_fn *on_push, void *arg);

/* `done` may be NULL. */
void link_send(struct link *link, const struct buf *command, enum timeout_kind timeout_kind,
               redis_fn *done, void *arg);

/* Sends a patient command of plain words; the list ends with NULL. */
void link_send_words(struct link *link, const char *const *words, redis_fn *done, void *arg);

#endif
