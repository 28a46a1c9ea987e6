/* Which server holds a key: the only one, the sentinels' primary, or the owner of its slot. */
#ifndef IDMUX_REDIS_TOPOLOGY_H
#define IDMUX_REDIS_TOPOLOGY_H

#include "gateway/redis/link.h"

struct topology;

struct topology *topology_new(const struct redis_options *options);
void topology_free(struct topology *topology);

/* Links belong to the topology. `key` must not hold braces, which would be a hash tag. */
int topology_slot(const struct topology *topology, const char *key);
struct link *topology_link(struct topology *topology, int slot);

/* The link that a MOVED or ASK reply from `from` names; NULL for any other reply. */
struct link *topology_follow(struct topology *topology, const struct link *from,
                             const redisReply *reply);

enum { UNUSED_KEY_SIZE = REDIS_PREFIX_MAX + 32 };

/*
 * Gives each primary's link in turn, at least one, and then NULL; `cursor` starts at 0. `key` is
 * set to a key that is never stored, and that belongs to that primary if one could be found.
 */
struct link *topology_next_primary(struct topology *topology, size_t *cursor,
                                   char key[UNUSED_KEY_SIZE]);

/* Whether the Cluster's last answer left slots without an owner. */
bool topology_has_gap(const struct topology *topology);

/* Call this when a command has failed, since the topology may be out of date. */
void topology_refresh_soon(struct topology *topology);

#endif
