/*
 * Routes each command to the link that the topology names for its key, and handles the replies that
 * call for another attempt. It follows MOVED and ASK up to REDIRECTS_MAX times, and sends a command
 * once more if its connection was closed. The subscription has a link of its own, because Redis
 * accepts no ordinary commands on a subscribed connection.
 */
#include "gateway/redis/client.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/mem.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/redis/topology.h"

enum { REDIRECTS_MAX = 5, WARNING_PAUSE_MS = 10000 };

struct redis {
    const struct redis_options *options;
    struct topology *topology;
    size_t under_way;
    int64_t quiet_until;

    struct link *subscriber;
    const struct subscription_callbacks *callbacks;
    bool subscribed;

    loop_fn *closed; /* set once closing */
    void *closed_arg;
};

struct redis_request {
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
    redis->callbacks = NULL;
    if (redis->under_way == 0)
        loop_defer(destroy, redis);
}

/* Between these two calls, neither the client nor the loop is freed. */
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

static void warn(struct redis *redis, const char *error)
{
    int64_t now = clock_steady();

    if (now >= redis->quiet_until) {
        log_event(LOG_WARN, "Redis: %s", error);
        redis->quiet_until = now + WARNING_PAUSE_MS;
    }
}

static void finish(struct redis_request *request, const redisReply *reply, const char *error)
{
    struct redis *redis = request->redis;

    metrics_count(METRIC_REDIS_COMMANDS, reply ? "ok" : "failed", NULL, NULL);
    if (reply == NULL)
        topology_refresh_soon(redis->topology);
    if (request->done != NULL)
        request->done(request->arg, reply, error);

    buf_free(&request->wire);
    mem_free(request);
    end_work(redis);
}

static void on_reply(void *arg, const redisReply *reply, const char *error);

static void send_on(struct redis_request *request, struct link *link)
{
    request->link = link;
    link_send(link, &request->wire, request->timeout_kind, on_reply, request);
}

static void on_reply(void *arg, const redisReply *reply, const char *error)
{
    struct redis_request *request = arg;
    struct topology *topology = request->redis->topology;
    char refusal[REDIS_ERROR_SIZE];

    if (error == link_lost && !request->resent) {
        request->resent = true;
        send_on(request, topology_link(topology, request->slot));
        return;
    }
    if (reply != NULL && reply->type != REDIS_REPLY_ERROR && request->needs_primary &&
        link_is_to_replica(request->link)) {
        warn(request->redis, refusal_of_replica);
        finish(request, NULL, refusal_of_replica);
        return;
    }
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR) {
        finish(request, reply, error);
        return;
    }

    struct link *target = topology_follow(topology, request->link, reply);
    if (target != NULL && ++request->redirects <= REDIRECTS_MAX) {
        if (reply_is_error(reply, "ASK "))
            link_send_words(target, (const char *[]){"ASKING", NULL}, NULL, NULL);
        send_on(request, target);
        return;
    }

    /* The primary was demoted under this connection; its name may lead to the new one by now. */
    if (refusal_is_read_only(reply))
        link_reconnect(request->link);
    warn(request->redis, refusal_explain(reply, request->redis->options, refusal));
    finish(request, NULL, refusal);
}

void redis_send(struct redis *redis, const char *key, struct command *command,
                enum timeout_kind timeout_kind, redis_fn *done, void *arg)
{
    struct redis_request *request = mem_alloc(sizeof(*request));

    *request = (struct redis_request){
        .redis = redis,
        .slot = topology_slot(redis->topology, key),
        .timeout_kind = timeout_kind,
        .needs_primary = !text_is(command->args[0], "GET"),
        .done = done,
        .arg = arg,
    };
    command_write(command, &request->wire);
    begin_work(redis);
    send_on(request, topology_link(redis->topology, request->slot));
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

    if (redis->callbacks != NULL && reply == NULL)
        redis->callbacks->lost();
    else if (redis->callbacks != NULL && message != NULL)
        redis->callbacks->message(message->str, message->len);
}

static void on_subscribed(void *arg, const redisReply *reply, const char *error)
{
    struct redis *redis = arg;
    char refusal[REDIS_ERROR_SIZE];

    if (reply == NULL || redis->callbacks == NULL)
        return;
    if (reply->type == REDIS_REPLY_ERROR) {
        warn(redis, refusal_explain(reply, redis->options, refusal));
        return;
    }
    redis->subscribed = true;
    redis->callbacks->subscribed();
}

void redis_subscribe(struct redis *redis, const char *channel,
                     const struct subscription_callbacks *callbacks)
{
    struct link *publisher =
        topology_link(redis->topology, topology_slot(redis->topology, channel));

    if (link_endpoint(publisher)->port == 0)
        return; /* no server is known yet */
    if (redis->subscriber == NULL) {
        redis->callbacks = callbacks;
        redis->subscriber = link_new(redis->options, LINK_DATA);
        link_on_push(redis->subscriber, on_push, redis);
    }

    /* A cluster passes each message to all its nodes, so there any live one will do. */
    if (!redis->subscribed || redis->options->mode != REDIS_CLUSTER)
        link_set_endpoint(redis->subscriber, link_endpoint(publisher));
    if (!link_is_idle(redis->subscriber))
        return;

    if (redis->subscribed)
        link_send_words(redis->subscriber, (const char *[]){"PING", NULL}, NULL, NULL);
    else
        link_send_words(redis->subscriber, (const char *[]){"SUBSCRIBE", channel, NULL},
                        on_subscribed, redis);
}

void redis_resubscribe(struct redis *redis)
{
    if (redis->subscriber != NULL)
        link_reconnect(redis->subscriber);
}
