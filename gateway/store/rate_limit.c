#include "gateway/store/rate_limit.h"

#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/store/context.h"

/*
 * rate_take(), on Redis's clock. Arguments: the limit, a slice's width, the slices in a period, and
 * the calls to count.
 */
static const char script[] =
    "local limit, width, slices = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]) "
    "local time = redis.call('TIME') "
    "local now = time[1] * 1000 + math.floor(time[2] / 1000) "
    "local slice = math.floor(now / width) "
    "local counts, total, oldest = redis.call('HGETALL', KEYS[1]), 0, slice "
    "for i = 1, #counts, 2 do "
    "  local at = tonumber(counts[i]) "
    "  if at < slice - slices then redis.call('HDEL', KEYS[1], counts[i]) "
    "  else total, oldest = total + counts[i + 1], math.min(oldest, at) end "
    "end "
    "if total + ARGV[4] > limit then return (oldest + slices + 1) * width - now end "
    "redis.call('HINCRBY', KEYS[1], slice, ARGV[4]) "
    "redis.call('PEXPIRE', KEYS[1], (slices + 1) * width) "
    "return 0";

static struct registry local_windows = RATE_WINDOWS;

struct rate_request {
    const char *name;
    struct rate rate;
    int64_t calls;
    shared_rate_fn *done;
    void *arg;
};

static void on_counted(void *arg, const redisReply *reply, const char *error)
{
    struct rate_request *request = arg;
    int64_t wait = reply != NULL && reply->type == REDIS_REPLY_INTEGER ? reply->integer : 0;

    /* Calls are also counted locally, so that the count is not zero when Redis goes down. */
    if (wait == 0)
        wait = rate_take_named(&local_windows, request->name, request->rate, request->calls,
                               clock_steady());
    request->done(request->arg, wait);
    mem_free(request);
}

static void count_locally(void *request)
{
    on_counted(request, NULL, NULL);
}

void shared_rate_take(const char *name, struct rate rate, int64_t calls, shared_rate_fn *done,
                      void *arg)
{
    struct rate_request *request = NEW(struct rate_request);
    char key[REDIS_PREFIX_MAX + PROVIDER_NAME_MAX + 32];
    struct command command;

    *request = (struct rate_request){name, rate, MIN(calls, rate.count), done, arg};
    if (store_redis() == NULL) {
        loop_defer(count_locally, request);
        return;
    }

    /* This name is not hashed: it reveals no user, and must not change when keys are rotated. */
    snprintf(key, sizeof(key), "%s:rate:%s:%lld", store_config()->redis->prefix, name,
             (long long)rate.period);
    command_start(&command, "EVAL");
    command_add_text(&command, script);
    command_add_text(&command, "1");
    command_add_text(&command, key);
    command_add_int(&command, rate.count);
    command_add_int(&command, rate.period / RATE_SLICES);
    command_add_int(&command, RATE_SLICES);
    command_add_int(&command, request->calls);
    redis_send(store_redis(), key, &command, TIMEOUT_SHORT, on_counted, request);
}
