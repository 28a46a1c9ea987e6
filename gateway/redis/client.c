#include "gateway/redis/client.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/mem.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/redis/topology.h"

enum { REDIRECTS_MAX = 5, COMPLAINT_PAUSE_MS = 10000 };

struct redis {
    const struct redis_options *options;
    struct topology *topology;
    size_t under_way;
    int64_t quiet_until;

    struct link *subscriber;
    const struct listener *listener;
    bool subscribed;

    loop_fn *closed; /* set once closing */
    void *closed_arg;
};

struct errand {
    struct redis *redis;
    struct link *link;
    struct buf wire;
    int slot;
    enum timeout_kind timeout_kind;
    int redirects;
    bool resent;
    bool needs_primary;
    redis_fn *done;
    void *arg;
};

struct inspection_call {
    struct redis *redis;
    report_fn *done;
    void *arg;
};

struct redis *redis_open(const struct redis_options *options)
{
    struct redis *redis = NEW(struct redis);

    redis->options = options;
    redis->topology = topology_new(options);
    return redis;
}

static void destroy(void *arg)
{
    struct redis *redis = arg;

    link_free(redis->subscriber);
    topology_free(redis->topology);
    redis->closed(redis->closed_arg);
    mem_free(redis);
}

void redis_close(struct redis *redis, loop_fn *closed, void *arg)
{
    redis->closed = closed;
    redis->closed_arg = arg;
    redis->listener = NULL;
    if (redis->under_way == 0)
        loop_defer(destroy, redis);
}

/* These two bracket work that the client and the loop have to outlive. */
static void begin_work(struct redis *redis)
{
    redis->under_way++;
    loop_hold();
}

static void end_work(struct redis *redis)
{
    if (--redis->under_way == 0 && redis->closed != NULL)
        loop_defer(destroy, redis);
    loop_release();
}

static void complain(struct redis *redis, const char *error)
{
    int64_t now = clock_steady();

    if (now >= redis->quiet_until) {
        log_event(LOG_WARN, "Redis: %s", error);
        redis->quiet_until = now + COMPLAINT_PAUSE_MS;
    }
}

static void finish(struct errand *errand, const redisReply *reply, const char *error)
{
    struct redis *redis = errand->redis;

    metrics_count(METRIC_REDIS_COMMANDS, reply ? "ok" : "failed", NULL, NULL);
    if (reply == NULL)
        topology_doubt(redis->topology);
    if (errand->done != NULL)
        errand->done(errand->arg, reply, error);

    buf_free(&errand->wire);
    mem_free(errand);
    end_work(redis);
}

static void on_reply(void *arg, const redisReply *reply, const char *error);

static void send_on(struct errand *errand, struct link *link)
{
    errand->link = link;
    link_send(link, &errand->wire, errand->timeout_kind, on_reply, errand);
}

static void on_reply(void *arg, const redisReply *reply, const char *error)
{
    struct errand *errand = arg;
    struct topology *topology = errand->redis->topology;
    char refusal[REDIS_ERROR_SIZE];

    if (error == link_lost && !errand->resent) {
        errand->resent = true;
        send_on(errand, topology_link(topology, errand->slot));
        return;
    }
    if (reply != NULL && reply->type != REDIS_REPLY_ERROR && errand->needs_primary &&
        link_is_to_replica(errand->link)) {
        complain(errand->redis, refusal_of_replica);
        finish(errand, NULL, refusal_of_replica);
        return;
    }
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR) {
        finish(errand, reply, error);
        return;
    }

    struct link *target = topology_follow(topology, errand->link, reply);
    if (target != NULL && ++errand->redirects <= REDIRECTS_MAX) {
        if (reply_is_error(reply, "ASK "))
            link_send_words(target, (const char *[]){"ASKING", NULL}, NULL, NULL);
        send_on(errand, target);
        return;
    }

    /* The primary was demoted under this connection; its name may lead to the new one by now. */
    if (refusal_is_read_only(reply))
        link_recycle(errand->link);
    complain(errand->redis, refusal_explain(reply, errand->redis->options, refusal));
    finish(errand, NULL, refusal);
}

void redis_send(struct redis *redis, const char *key, struct command *command,
                enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    struct errand *errand = mem_alloc(sizeof(*errand));

    *errand = (struct errand){
        .redis = redis,
        .slot = topology_slot(redis->topology, key),
        .timeout_kind = timeout_kind,
        .needs_primary = !text_is(command->args[0], "GET"),
        .done = done,
        .arg = arg,
    };
    command_write(command, &errand->wire);
    begin_work(redis);
    send_on(errand, topology_link(redis->topology, errand->slot));
}

static void on_inspected(void *arg, const struct redis_report *report)
{
    struct inspection_call *call = arg;

    call->done(call->arg, report);
    end_work(call->redis);
    mem_free(call);
}

void redis_inspect(struct redis *redis, enum inspection_depth depth, report_fn *done, void *arg)
{
    struct inspection_call *call = NEW(struct inspection_call);

    *call = (struct inspection_call){redis, done, arg};
    begin_work(redis);
    inspection_start(redis->topology, redis->options, depth, on_inspected, call);
}

static void on_push(void *arg, const redisReply *reply, const char *error)
{
    struct redis *redis = arg;
    const redisReply *message = reply_element(reply, 2, REDIS_REPLY_STRING);

    if (reply == NULL)
        redis->subscribed = false;

    if (redis->listener != NULL && reply == NULL)
        redis->listener->lost();
    else if (redis->listener != NULL && message != NULL)
        redis->listener->heard(message->str, message->len);
}

static void on_subscribed(void *arg, const redisReply *reply, const char *error)
{
    struct redis *redis = arg;
    char refusal[REDIS_ERROR_SIZE];

    if (reply == NULL || redis->listener == NULL)
        return;
    if (reply->type == REDIS_REPLY_ERROR) {
        complain(redis, refusal_explain(reply, redis->options, refusal));
        return;
    }
    redis->subscribed = true;
    redis->listener->subscribed();
}

void redis_listen(struct redis *redis, const char *channel, const struct listener *listener)
{
    struct link *publisher =
        topology_link(redis->topology, topology_slot(redis->topology, channel));

    if (link_endpoint(publisher)->port == 0)
        return; /* no server is known yet */
    if (redis->subscriber == NULL) {
        redis->listener = listener;
        redis->subscriber = link_new(redis->options, LINK_DATA);
        link_on_push(redis->subscriber, on_push, redis);
    }

    /* A cluster passes each message to all its nodes, so there any live one will do. */
    if (!redis->subscribed || redis->options->mode != REDIS_CLUSTER)
        link_point(redis->subscriber, link_endpoint(publisher));
    if (!link_is_idle(redis->subscriber))
        return;

    if (redis->subscribed)
        link_send_words(redis->subscriber, (const char *[]){"PING", NULL}, NULL, NULL);
    else
        link_send_words(redis->subscriber, (const char *[]){"SUBSCRIBE", channel, NULL},
                        on_subscribed, redis);
}

void redis_listen_afresh(struct redis *redis)
{
    if (redis->subscriber != NULL)
        link_recycle(redis->subscriber);
}
