/*
 * Maps keys to links, in each of the three modes:
 *
 * - A single server is one node, at the configured address.
 * - Under Sentinel there is also one node. The poller moves its link to whichever server the
 *   sentinels name as the primary.
 * - In a Cluster, `owners` maps each hash slot to a node. The poller rewrites the map from CLUSTER
 *   SLOTS, and a MOVED reply corrects one slot in between.
 *
 * Node 0 exists from the start. Until the first poll succeeds it has no endpoint (its port is 0)
 * and owns every slot, so early commands wait on its link. Commands under way point to links, so no
 * link is freed before the topology is. The link of a node that has left is reused instead.
 */
#include "gateway/redis/topology.h"

#include <stdio.h>

#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/poller.h"

enum {
    SLOT_COUNT = 16384,
    NODES_MAX = 1024,
    ROLE_PERIOD_MS = 500,
    KEY_TRIES_MAX = 256, /* at a time, in the search for a key that a node owns */
};

struct redis_node {
    struct link *link;
    bool listed;         /* named in the cluster's latest slot map */
    unsigned key_number; /* of the last unused key that hashed to this node */
};

struct topology {
    const struct redis_options *options;
    struct redis_node *nodes; /* outside a cluster, just the primary */
    size_t node_count;
    uint16_t *owners; /* in a cluster: the node of each slot */
    bool has_gap;
    struct poller *poller;     /* NULL for a single server */
    struct event *role_ticker; /* NULL in a cluster */
};

/* CRC-16/XMODEM, as the cluster specification has it. */
static unsigned crc16(const char *text)
{
    unsigned crc = 0;

    for (; *text != '\0'; text++) {
        crc ^= (unsigned)(unsigned char)*text << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
    }
    return crc;
}

/* The index of the node at `endpoint`. A new node reuses the idle link of one that has left. */
static size_t node_at(struct topology *topology, const struct endpoint *endpoint)
{
    size_t index = topology->node_count;

    for (size_t i = 0; i < topology->node_count; i++) {
        const struct redis_node *node = &topology->nodes[i];

        /* Commands wait on the first link until the first server is known. */
        if (endpoint_equal(link_endpoint(node->link), endpoint) ||
            link_endpoint(node->link)->port == 0) {
            index = i;
            break;
        }
        if (!node->listed && link_is_idle(node->link))
            index = i;
    }

    if (index == NODES_MAX) {
        index = 0;
    } else if (index == topology->node_count) {
        topology->nodes =
            mem_realloc(topology->nodes, ++topology->node_count * sizeof(struct redis_node));
        topology->nodes[index] =
            (struct redis_node){.link = link_new(topology->options, LINK_DATA)};
    }
    topology->nodes[index].listed = true;
    link_set_endpoint(topology->nodes[index].link, endpoint);
    return index;
}

/* A node that does not know its own address leaves it empty, for "the one you reached me at". */
static bool make_endpoint(struct endpoint *endpoint, const char *host, long long port,
                          const struct endpoint *from)
{
    text_copy(endpoint->host, sizeof(endpoint->host), host && host[0] ? host : from->host);
    endpoint->port = (int)port;
    return port > 0 && port <= 65535;
}

static bool learn_primary(void *arg, const redisReply *reply, const struct endpoint *from)
{
    struct topology *topology = arg;
    const redisReply *host = reply_element(reply, 0, REDIS_REPLY_STRING);
    const redisReply *port = reply_element(reply, 1, REDIS_REPLY_STRING);
    struct endpoint primary;
    int64_t number;

    if (host == NULL || port == NULL || !text_to_int(port->str, &number) ||
        !make_endpoint(&primary, host->str, number, from))
        return false;

    link_set_endpoint(topology->nodes[0].link, &primary);
    return true;
}

/*
 * A node in CLUSTER SLOTS is its endpoint, port, id and further fields. The endpoint is "?" if the
 * cluster prefers hostnames and the node has none; its IP address is then among the fields.
 */
static bool read_node(struct endpoint *endpoint, const redisReply *node,
                      const struct endpoint *from)
{
    const redisReply *preferred = reply_element(node, 0, REDIS_REPLY_STRING);
    const redisReply *port = reply_element(node, 1, REDIS_REPLY_INTEGER);
    const char *host = preferred ? preferred->str : "";

    if (text_is(host, "?"))
        host = reply_field(reply_element(node, 3, REDIS_REPLY_ARRAY), "ip");
    return host != NULL && port != NULL && make_endpoint(endpoint, host, port->integer, from);
}

static bool learn_slots(void *arg, const redisReply *reply, const struct endpoint *from)
{
    struct topology *topology = arg;
    size_t owned = 0;

    for (size_t i = 0; reply_element(reply, i, REDIS_REPLY_ARRAY) != NULL; i++) {
        const redisReply *first = reply_element(reply->element[i], 0, REDIS_REPLY_INTEGER);
        const redisReply *last = reply_element(reply->element[i], 1, REDIS_REPLY_INTEGER);
        const redisReply *owner = reply_element(reply->element[i], 2, REDIS_REPLY_ARRAY);
        struct endpoint endpoint;

        if (first == NULL || last == NULL || first->integer < 0 || last->integer >= SLOT_COUNT ||
            !read_node(&endpoint, owner, from))
            continue;

        uint16_t node = (uint16_t)node_at(topology, &endpoint);
        for (long long slot = first->integer; slot <= last->integer; slot++, owned++)
            topology->owners[slot] = node;
    }
    if (owned == 0)
        return false;

    topology->has_gap = owned < SLOT_COUNT;
    for (size_t i = 0; i < topology->node_count; i++)
        topology->nodes[i].listed = false;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        topology->nodes[topology->owners[slot]].listed = true;
    return true;
}

static void on_poll_failed(void *arg, const char *error, bool all)
{
    struct topology *topology = arg;

    link_set_connect_error(topology->nodes[0].link, error);
    if (all)
        link_fail_waiting(topology->nodes[0].link);
}

static const struct endpoint *known_node(void *arg, size_t index)
{
    const struct topology *topology = arg;

    if (topology->owners == NULL || index >= topology->node_count)
        return NULL;
    return link_endpoint(topology->nodes[index].link);
}

/*
 * A demoted primary still answers reads, from data that may be old, and still passes messages.
 * Without this check, only a write would reveal that its host name now leads to another server.
 */
static void check_role(evutil_socket_t fd, short what, void *arg)
{
    struct topology *topology = arg;

    link_check_role(topology->nodes[0].link);
}

struct topology *topology_new(const struct redis_options *options)
{
    static const struct poller_callbacks for_sentinels = {learn_primary, on_poll_failed,
                                                          known_node};
    static const struct poller_callbacks for_cluster = {learn_slots, on_poll_failed, known_node};
    struct topology *topology = NEW(struct topology);
    const struct endpoint unknown = {"(primary)", 0};
    bool cluster = options->mode == REDIS_CLUSTER;

    topology->options = options;
    node_at(topology, options->mode == REDIS_SINGLE ? &options->addresses[0] : &unknown);
    if (cluster)
        topology->owners = mem_calloc(SLOT_COUNT, sizeof(*topology->owners));
    else
        topology->role_ticker = loop_ticker(ROLE_PERIOD_MS, check_role, topology);

    if (options->mode != REDIS_SINGLE) {
        link_set_connect_error(topology->nodes[0].link, "none of the addresses answers in time");
        topology->poller = poller_new(options, cluster ? &for_cluster : &for_sentinels, topology);
    }
    return topology;
}

void topology_free(struct topology *topology)
{
    if (topology->role_ticker != NULL)
        event_free(topology->role_ticker);
    poller_free(topology->poller);
    for (size_t i = 0; i < topology->node_count; i++)
        link_free(topology->nodes[i].link);
    mem_free(topology->nodes);
    mem_free(topology->owners);
    mem_free(topology);
}

int topology_slot(const struct topology *topology, const char *key)
{
    return topology->owners ? (int)(crc16(key) % SLOT_COUNT) : 0;
}

struct link *topology_link(struct topology *topology, int slot)
{
    return topology->nodes[topology->owners ? topology->owners[slot] : 0].link;
}

/*
 * A redirection to "?" gives only a port. It is taken to mean the slot's known owner if that has
 * the port, or else the only other node that has it.
 */
static struct link *unnamed_target(struct topology *topology, const struct link *from, int slot,
                                   int64_t port)
{
    struct link *target = topology_link(topology, slot);
    size_t candidates = 0;

    if (target != from && link_endpoint(target)->port == port)
        return target;

    for (size_t i = 0; i < topology->node_count; i++) {
        const struct redis_node *node = &topology->nodes[i];

        if (node->listed && node->link != from && link_endpoint(node->link)->port == port) {
            target = node->link;
            candidates++;
        }
    }
    return candidates == 1 ? target : NULL;
}

struct link *topology_follow(struct topology *topology, const struct link *from,
                             const redisReply *reply)
{
    bool moved = reply_is_error(reply, "MOVED ");
    char host[HOST_SIZE];
    struct endpoint endpoint;
    int64_t port;

    if (topology->owners == NULL || (!moved && !reply_is_error(reply, "ASK ")))
        return NULL;

    /* MOVED <slot> <host>:<port> */
    long slot = strtol(strchr(reply->str, ' '), NULL, 10);
    text_copy(host, sizeof(host), strrchr(reply->str, ' ') + 1);

    char *colon = strrchr(host, ':');
    if (slot < 0 || slot >= SLOT_COUNT || colon == NULL || !text_to_int(colon + 1, &port))
        return NULL;
    *colon = '\0';
    if (text_is(host, "?"))
        return unnamed_target(topology, from, (int)slot, port);
    if (!make_endpoint(&endpoint, host, port, link_endpoint(from)))
        return NULL;

    size_t node = node_at(topology, &endpoint);
    if (moved)
        topology->owners[slot] = (uint16_t)node;
    return topology->nodes[node].link;
}

struct link *topology_next_primary(struct topology *topology, size_t *cursor,
                                   char key[UNUSED_KEY_SIZE])
{
    while (*cursor < topology->node_count && !topology->nodes[*cursor].listed)
        ++*cursor;
    if (*cursor == topology->node_count)
        return NULL;

    struct redis_node *node = &topology->nodes[(*cursor)++];
    for (int tries = 0; tries < KEY_TRIES_MAX; tries++, node->key_number++) {
        snprintf(key, UNUSED_KEY_SIZE, "%s:unused:%u", topology->options->prefix, node->key_number);
        if (topology_link(topology, topology_slot(topology, key)) == node->link)
            break;
    }
    return node->link;
}

bool topology_has_gap(const struct topology *topology)
{
    return topology->has_gap;
}

void topology_refresh_soon(struct topology *topology)
{
    if (topology->poller != NULL)
        poller_poll_soon(topology->poller);
}
