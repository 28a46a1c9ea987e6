#include "gateway/redis/survey.h"

#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/dial.h"

enum { PERIOD_MS = 1000, PAUSE_MS = 100 /* the least between two rounds */ };

/* A configured address, for as long as none has answered. */
struct seed {
    struct survey *survey;
    struct link *link;
    char error[REDIS_ERROR_SIZE]; /* of its last failure, if any */
};

struct survey {
    const struct redis_options *options;
    const struct survey_client *client; /* NULL while the survey is being freed */
    void *arg;
    struct event *ticker;

    struct seed *seeds;
    bool answered;

    struct link *link; /* of its own, so that the question waits behind no command */
    size_t turn;       /* counts through the configured addresses, then the known nodes */
    int64_t asked_at;
    size_t misses; /* questions in a row without a useful answer */
    bool hastened;
};

static bool is_of_cluster(const struct survey *survey)
{
    return survey->options->mode == REDIS_CLUSTER;
}

static struct link *new_link(const struct survey *survey)
{
    return link_new(survey->options, is_of_cluster(survey) ? LINK_DATA : LINK_SENTINEL);
}

static void ask(struct survey *survey, struct link *link, redis_fn *done, void *arg)
{
    const char *const slots[] = {"CLUSTER", "SLOTS", NULL};
    const char *const primary[] = {"SENTINEL", "get-master-addr-by-name", survey->options->master,
                                   NULL};

    survey->asked_at = clock_steady();
    link_send_words(link, is_of_cluster(survey) ? slots : primary, done, arg);
}

/* Why a reply is of no use. */
static const char *explain(const struct survey *survey, const redisReply *reply,
                           char out[REDIS_ERROR_SIZE])
{
    if (reply->type == REDIS_REPLY_ERROR)
        return refusal_explain(reply, survey->options, out);
    return is_of_cluster(survey) ? "no address in redis.cluster lists any slots"
                                 : "no sentinel knows redis.sentinel.master";
}

/* Names the first seed that has a better reason than being unreachable, or else the first. */
static void report_failure(struct survey *survey, const struct seed *latest)
{
    const struct seed *named = latest;
    char text[REDIS_ERROR_SIZE + HOST_SIZE + 32];
    bool all = true;

    for (size_t i = survey->options->address_count; i-- > 0;) {
        const struct seed *seed = &survey->seeds[i];

        if (seed->error[0] == '\0')
            all = false;
        else if (!dial_is_unreachable(seed->error) || dial_is_unreachable(named->error))
            named = seed;
    }

    const struct endpoint *at = link_endpoint(named->link);
    snprintf(text, sizeof(text), "%s at %s:%d: %s", is_of_cluster(survey) ? "node" : "sentinel",
             at->host, at->port, named->error);
    survey->client->failed(survey->arg, text, all);
}

static void on_seed_reply(void *arg, const redisReply *reply, const char *error)
{
    struct seed *seed = arg;
    struct survey *survey = seed->survey;
    char refusal[REDIS_ERROR_SIZE];

    if (survey->client == NULL || survey->answered)
        return;
    if (survey->client->learn(survey->arg, reply, link_endpoint(seed->link))) {
        survey->answered = true;
        survey->turn = (size_t)(seed - survey->seeds);
        return;
    }

    text_copy(seed->error, sizeof(seed->error), reply ? explain(survey, reply, refusal) : error);
    report_failure(survey, seed);
}

static void ask_seeds(struct survey *survey)
{
    for (size_t i = 0; i < survey->options->address_count; i++) {
        struct seed *seed = &survey->seeds[i];

        if (link_is_idle(seed->link))
            ask(survey, seed->link, on_seed_reply, seed);
    }
}

static void free_seeds(struct survey *survey)
{
    for (size_t i = 0; survey->seeds != NULL && i < survey->options->address_count; i++)
        link_free(survey->seeds[i].link);
    mem_free(survey->seeds);
    survey->seeds = NULL;
}

static const struct endpoint *server_in_turn(struct survey *survey)
{
    const struct redis_options *options = survey->options;

    if (survey->turn >= options->address_count) {
        const struct endpoint *node =
            survey->client->known_node(survey->arg, survey->turn - options->address_count);

        if (node != NULL)
            return node;
        survey->turn = 0;
    }
    return &options->addresses[survey->turn];
}

static void on_reply(void *arg, const redisReply *reply, const char *error);

static void ask_one(struct survey *survey)
{
    /* The one asked last may be cut off from the rest, and sure of an old picture. */
    survey->turn += survey->hastened;
    survey->hastened = false;
    link_point(survey->link, server_in_turn(survey));
    ask(survey, survey->link, on_reply, survey);
}

static void on_reply(void *arg, const redisReply *reply, const char *error)
{
    struct survey *survey = arg;
    char refusal[REDIS_ERROR_SIZE];

    if (survey->client == NULL)
        return;
    if (survey->client->learn(survey->arg, reply, link_endpoint(survey->link))) {
        survey->misses = 0;
        return;
    }

    if (++survey->misses == survey->options->address_count && reply != NULL)
        log_event(LOG_WARN, "Redis: %s", explain(survey, reply, refusal));
    survey->hastened = true;
    if (survey->misses < survey->options->address_count)
        ask_one(survey);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct survey *survey = arg;

    if (!survey->answered) {
        ask_seeds(survey);
        return;
    }

    free_seeds(survey);
    if (link_is_idle(survey->link) &&
        (survey->hastened || clock_steady() - survey->asked_at >= PERIOD_MS))
        ask_one(survey);
}

struct survey *survey_new(const struct redis_options *options, const struct survey_client *client,
                          void *arg)
{
    struct survey *survey = NEW(struct survey);

    *survey = (struct survey){.options = options, .client = client, .arg = arg};
    survey->link = new_link(survey);
    survey->ticker = loop_ticker(PAUSE_MS, on_tick, survey);
    survey->seeds = mem_calloc(options->address_count, sizeof(struct seed));
    for (size_t i = 0; i < options->address_count; i++) {
        survey->seeds[i] = (struct seed){survey, new_link(survey)};
        link_point(survey->seeds[i].link, &options->addresses[i]);
    }
    ask_seeds(survey);
    return survey;
}

void survey_free(struct survey *survey)
{
    if (survey == NULL)
        return;

    survey->client = NULL;
    event_free(survey->ticker);
    free_seeds(survey);
    link_free(survey->link);
    mem_free(survey);
}

void survey_hasten(struct survey *survey)
{
    survey->hastened = true;
}
