#include "gateway/redis/topology.h"

#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum {
    SLOT_COUNT = 16384,
    NODES_MAX = 1024,
    ROLE_PERIOD_MS = 500,
    SURVEY_PERIOD_MS = 1000,
    SURVEY_PAUSE_MS = 100, /* the least between two surveys */
};

struct node {
    struct link *link;
    bool listed; /* by the cluster's last answer */
};

struct topology {
    const struct redis_options *options;
    struct node *nodes; /* outside a cluster, just the primary */
    size_t node_count;
    uint16_t *owners; /* in a cluster: the node of each slot */

    /* Asks a sentinel or a node how things stand; apart, so that it waits behind no command. */
    struct link *surveyor;
    struct event *ticker;
    size_t informant; /* counts through the configured addresses, then the nodes */
    int64_t surveyed_at;
    size_t misses; /* surveys in a row without an answer */
    bool surveying;
    bool doubted;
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

/* Reuses the link of a node that has left, so that a cluster's churn does not pile them up. */
static size_t node_at(struct topology *topology, const struct endpoint *endpoint)
{
    size_t index = topology->node_count;

    for (size_t i = 0; i < topology->node_count; i++) {
        const struct node *node = &topology->nodes[i];

        if (endpoint_equal(link_endpoint(node->link), endpoint)) {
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
            mem_realloc(topology->nodes, ++topology->node_count * sizeof(struct node));
        topology->nodes[index].link = link_new(topology->options, LINK_DATA);
    }
    topology->nodes[index].listed = true;
    link_point(topology->nodes[index].link, endpoint);
    return index;
}

/* A node that does not know its own address leaves it empty, for "the one you reached me at". */
static bool make_endpoint(struct endpoint *endpoint, const char *host, long long port,
                          const struct link *from)
{
    if (host == NULL || host[0] == '\0' || text_is(host, "?"))
        host = link_endpoint(from)->host;

    text_copy(endpoint->host, sizeof(endpoint->host), host);
    endpoint->port = (int)port;
    return port > 0 && port <= 65535;
}

static bool learn_primary(struct topology *topology, const redisReply *reply)
{
    const redisReply *host = reply_element(reply, 0, REDIS_REPLY_STRING);
    const redisReply *port = reply_element(reply, 1, REDIS_REPLY_STRING);
    struct endpoint primary;
    int64_t number;

    if (host == NULL || port == NULL || !text_to_int(port->str, &number) ||
        !make_endpoint(&primary, host->str, number, topology->surveyor))
        return false;

    link_point(topology->nodes[0].link, &primary);
    return true;
}

static bool learn_slots(struct topology *topology, const redisReply *reply)
{
    if (reply_element(reply, 0, REDIS_REPLY_ARRAY) == NULL)
        return false;

    for (size_t i = 0; i < reply->elements; i++) {
        const redisReply *first = reply_element(reply->element[i], 0, REDIS_REPLY_INTEGER);
        const redisReply *last = reply_element(reply->element[i], 1, REDIS_REPLY_INTEGER);
        const redisReply *owner = reply_element(reply->element[i], 2, REDIS_REPLY_ARRAY);
        const redisReply *host = reply_element(owner, 0, REDIS_REPLY_STRING);
        const redisReply *port = reply_element(owner, 1, REDIS_REPLY_INTEGER);
        struct endpoint endpoint;

        if (first == NULL || last == NULL || port == NULL || first->integer < 0 ||
            last->integer >= SLOT_COUNT ||
            !make_endpoint(&endpoint, host ? host->str : NULL, port->integer, topology->surveyor))
            return false;

        uint16_t node = (uint16_t)node_at(topology, &endpoint);
        for (long long slot = first->integer; slot <= last->integer; slot++)
            topology->owners[slot] = node;
    }

    for (size_t i = 0; i < topology->node_count; i++)
        topology->nodes[i].listed = false;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        topology->nodes[topology->owners[slot]].listed = true;
    return true;
}

static void survey(struct topology *topology);

static void on_survey(void *arg, const redisReply *reply, const char *error)
{
    struct topology *topology = arg;
    const struct redis_options *options = topology->options;

    topology->surveying = false;
    if (topology->ticker == NULL)
        return;

    if (topology->owners ? learn_slots(topology, reply) : learn_primary(topology, reply)) {
        topology->misses = 0;
        return;
    }

    if (++topology->misses == options->address_count && reply != NULL)
        log_event(LOG_WARN, "Redis: %s",
                  topology->owners ? "no address in redis.cluster lists any slots"
                                   : "no sentinel knows redis.sentinel.master");
    topology->doubted = true;
    if (topology->misses < options->address_count)
        survey(topology);
}

static void survey(struct topology *topology)
{
    const struct redis_options *options = topology->options;
    size_t choices = options->address_count + (topology->owners ? topology->node_count : 0);

    /* The one asked last may be cut off from the rest, and sure of an old picture. */
    topology->informant = (topology->informant + topology->doubted) % choices;
    topology->doubted = false;
    topology->surveying = true;
    topology->surveyed_at = clock_steady();

    size_t node = topology->informant - options->address_count;
    link_point(topology->surveyor, topology->informant < options->address_count
                                       ? &options->addresses[topology->informant]
                                       : link_endpoint(topology->nodes[node].link));
    link_send_words(topology->surveyor,
                    topology->owners ? (const char *[]){"CLUSTER", "SLOTS", NULL}
                                     : (const char *[]){"SENTINEL", "get-master-addr-by-name",
                                                        options->master, NULL},
                    on_survey, topology);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct topology *topology = arg;

    if (!topology->surveying &&
        (topology->doubted || clock_steady() - topology->surveyed_at >= SURVEY_PERIOD_MS))
        survey(topology);
}

static void on_role(void *arg, const redisReply *reply, const char *error)
{
    struct topology *topology = arg;

    topology->surveying = false;
    if (reply_is_from_replica(reply))
        link_recycle(topology->nodes[0].link);
}

/*
 * A single server that has been demoted goes on answering reads and passing messages, from data
 * that may be old, while its name leads to the new primary. Only a write or this would tell.
 */
static void check_role(evutil_socket_t fd, short what, void *arg)
{
    struct topology *topology = arg;

    if (!topology->surveying)
        link_send_words(topology->nodes[0].link, (const char *[]){"HELLO", "2", NULL}, on_role,
                        topology);
    topology->surveying = true;
}

struct topology *topology_new(const struct redis_options *options)
{
    struct topology *topology = NEW(struct topology);
    const struct endpoint unknown = {"(primary)", 0};

    topology->options = options;
    node_at(topology, options->mode == REDIS_SENTINEL ? &unknown : &options->addresses[0]);
    if (options->mode == REDIS_SINGLE) {
        topology->ticker = loop_ticker(ROLE_PERIOD_MS, check_role, topology);
        return topology;
    }

    if (options->mode == REDIS_CLUSTER)
        topology->owners = mem_calloc(SLOT_COUNT, sizeof(*topology->owners));
    topology->surveyor = link_new(options, topology->owners ? LINK_DATA : LINK_SENTINEL);
    topology->ticker = loop_ticker(SURVEY_PAUSE_MS, on_tick, topology);
    survey(topology);
    return topology;
}

void topology_free(struct topology *topology)
{
    event_free(topology->ticker);
    topology->ticker = NULL;

    link_free(topology->surveyor);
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
    if (!make_endpoint(&endpoint, host, port, from))
        return NULL;

    size_t node = node_at(topology, &endpoint);
    if (moved)
        topology->owners[slot] = (uint16_t)node;
    return topology->nodes[node].link;
}

void topology_doubt(struct topology *topology)
{
    topology->doubted = true;
}
