#include "gateway/redis/poller.h"

#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/dial.h"

enum { PERIOD_MS = 1000, PAUSE_MS = 100 /* the shortest time between two polls */ };

/* A configured address. Seeds are used only until one of them has answered. */
struct seed {
    struct poller *poller;
    struct link *link;
    char error[REDIS_ERROR_SIZE]; /* of its last failure, if any */
};

struct poller {
    const struct redis_options *options;
    const struct poller_callbacks *callbacks; /* NULL while the poller is being freed */
    void *arg;
    struct event *ticker;

    struct seed *seeds;
    bool answered;

    struct link *link;   /* a separate link, so that a poll never waits behind a command */
    size_t server_index; /* counts through the configured addresses, then the known nodes */
    int64_t asked_at;
    size_t misses; /* polls in a row without a useful answer */
    bool poll_soon;
};

static bool is_cluster(const struct poller *poller)
{
    return poller->options->mode == REDIS_CLUSTER;
}

static struct link *new_link(const struct poller *poller)
{
    return link_new(poller->options, is_cluster(poller) ? LINK_DATA : LINK_SENTINEL);
}

static void ask(struct poller *poller, struct link *link, redis_fn *done, void *arg)
{
    const char *const slots[] = {"CLUSTER", "SLOTS", NULL};
    const char *const primary[] = {"SENTINEL", "get-master-addr-by-name", poller->options->master,
                                   NULL};

    poller->asked_at = clock_steady();
    link_send_words(link, is_cluster(poller) ? slots : primary, done, arg);
}

/* Why a reply is of no use. */
static const char *explain(const struct poller *poller, const redisReply *reply,
                           char out[REDIS_ERROR_SIZE])
{
    if (reply->type == REDIS_REPLY_ERROR)
        return refusal_explain(reply, poller->options, out);
    return is_cluster(poller) ? "no address in redis.cluster lists any slots"
                              : "no sentinel knows redis.sentinel.master";
}

/* Reports the first seed whose error says more than "unreachable", or else the first seed. */
static void report_failure(struct poller *poller, const struct seed *latest)
{
    const struct seed *named = latest;
    char text[REDIS_ERROR_SIZE + HOST_SIZE + 32];
    bool all = true;

    for (size_t i = poller->options->address_count; i-- > 0;) {
        const struct seed *seed = &poller->seeds[i];

        if (seed->error[0] == '\0')
            all = false;
        else if (!dial_is_unreachable(seed->error) || dial_is_unreachable(named->error))
            named = seed;
    }

    const struct endpoint *at = link_endpoint(named->link);
    snprintf(text, sizeof(text), "%s at %s:%d: %s", is_cluster(poller) ? "node" : "sentinel",
             at->host, at->port, named->error);
    poller->callbacks->failed(poller->arg, text, all);
}

static void on_seed_reply(void *arg, const redisReply *reply, const char *error)
{
    struct seed *seed = arg;
    struct poller *poller = seed->poller;
    char refusal[REDIS_ERROR_SIZE];

    if (poller->callbacks == NULL || poller->answered)
        return;
    if (poller->callbacks->learn(poller->arg, reply, link_endpoint(seed->link))) {
        poller->answered = true;
        poller->server_index = (size_t)(seed - poller->seeds);
        return;
    }

    text_copy(seed->error, sizeof(seed->error), reply ? explain(poller, reply, refusal) : error);
    report_failure(poller, seed);
}

static void ask_seeds(struct poller *poller)
{
    for (size_t i = 0; i < poller->options->address_count; i++) {
        struct seed *seed = &poller->seeds[i];

        if (link_is_idle(seed->link))
            ask(poller, seed->link, on_seed_reply, seed);
    }
}

static void free_seeds(struct poller *poller)
{
    for (size_t i = 0; poller->seeds != NULL && i < poller->options->address_count; i++)
        link_free(poller->seeds[i].link);
    mem_free(poller->seeds);
    poller->seeds = NULL;
}

static const struct endpoint *current_server(struct poller *poller)
{
    const struct redis_options *options = poller->options;

    if (poller->server_index >= options->address_count) {
        const struct endpoint *node = poller->callbacks->known_node(
            poller->arg, poller->server_index - options->address_count);

        if (node != NULL)
            return node;
        poller->server_index = 0;
    }
    return &options->addresses[poller->server_index];
}

static void on_reply(void *arg, const redisReply *reply, const char *error);

static void ask_one(struct poller *poller)
{
    /* The server that was asked last may be partitioned from the rest, and out of date. */
    poller->server_index += poller->poll_soon;
    poller->poll_soon = false;
    link_set_endpoint(poller->link, current_server(poller));
    ask(poller, poller->link, on_reply, poller);
}

static void on_reply(void *arg, const redisReply *reply, const char *error)
{
    struct poller *poller = arg;
    char refusal[REDIS_ERROR_SIZE];

    if (poller->callbacks == NULL)
        return;
    if (poller->callbacks->learn(poller->arg, reply, link_endpoint(poller->link))) {
        poller->misses = 0;
        return;
    }

    if (++poller->misses == poller->options->address_count && reply != NULL)
        log_event(LOG_WARN, "Redis: %s", explain(poller, reply, refusal));
    poller->poll_soon = true;
    if (poller->misses < poller->options->address_count)
        ask_one(poller);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct poller *poller = arg;

    if (!poller->answered) {
        ask_seeds(poller);
        return;
    }

    free_seeds(poller);
    if (link_is_idle(poller->link) &&
        (poller->poll_soon || clock_steady() - poller->asked_at >= PERIOD_MS))
        ask_one(poller);
}

struct poller *poller_new(const struct redis_options *options,
                          const struct poller_callbacks *callbacks, void *arg)
{
    struct poller *poller = NEW(struct poller);

    *poller = (struct poller){.options = options, .callbacks = callbacks, .arg = arg};
    poller->link = new_link(poller);
    poller->ticker = loop_ticker(PAUSE_MS, on_tick, poller);
    poller->seeds = mem_calloc(options->address_count, sizeof(struct seed));
    for (size_t i = 0; i < options->address_count; i++) {
        poller->seeds[i] = (struct seed){poller, new_link(poller)};
        link_set_endpoint(poller->seeds[i].link, &options->addresses[i]);
    }
    ask_seeds(poller);
    return poller;
}

void poller_free(struct poller *poller)
{
    if (poller == NULL)
        return;

    poller->callbacks = NULL;
    event_free(poller->ticker);
    free_seeds(poller);
    link_free(poller->link);
    mem_free(poller);
}

void poller_poll_soon(struct poller *poller)
{
    poller->poll_soon = true;
}
