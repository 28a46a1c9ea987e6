#include "gateway/process/probe_redis.h"

#include <ctype.h>
#include <stdio.h>

#include "gateway/base/mem.h"
#include "gateway/store/backend.h"

/* Stand-ins, told by their address. */
static const char key[] = "key", hash[] = "hash", channel[] = "channel";

/* A trial that passes leaves nothing stored, and replicas ignore an empty message. */
static const struct step {
    const char *words[5];
    bool for_rate_limits; /* not needed unless a provider has one */
} steps[] = {
    {{"PING"}},
    {{"GET", key}},
    {{"SET", key, "", "XX"}},
    {{"EVAL", "return 0", "1", key}},
    {{"PEXPIRE", key, "1"}},
    {{"TIME"}, true},
    {{"HGETALL", hash}, true},
    {{"HINCRBY", hash, "0", "0"}, true},
    {{"HDEL", hash, "0"}, true},
    {{"DEL", hash}},
    {{"PUBLISH", channel, ""}},
    {{"SUBSCRIBE", channel}}, /* last, as the connection is then good for nothing else */
};

struct trial {
    const struct redis_options *options;
    struct redis *redis;
    bool rate_limited;
    size_t step;
    struct buf *problem;
};

static size_t next_step(const struct trial *trial, size_t step)
{
    do
        step++;
    while (step < COUNT_OF(steps) && steps[step].for_rate_limits && !trial->rate_limited);
    return step;
}

static void note_rights_needed(const struct trial *trial)
{
    const struct redis_options *options = trial->options;
    struct buf *problem = trial->problem;

    buf_printf(problem, "; allow the user ~%s:* &%s:*", options->prefix, options->prefix);
    for (size_t i = 0; i < COUNT_OF(steps); i = next_step(trial, i)) {
        buf_puts(problem, " +");
        for (const char *c = steps[i].words[0]; *c != '\0'; c++)
            buf_putc(problem, (char)tolower(*c));
    }
    if (options->database != 0)
        buf_puts(problem, " +select");
    if (options->mode == REDIS_CLUSTER)
        buf_puts(problem, " +cluster|slots +asking");
}

static void take_step(struct trial *trial);

static void on_step(void *arg, const redisReply *reply, const char *error)
{
    struct trial *trial = arg;

    if (reply != NULL && next_step(trial, trial->step) < COUNT_OF(steps)) {
        trial->step = next_step(trial, trial->step);
        take_step(trial);
        return;
    }
    if (reply == NULL) {
        /* Whatever is wrong with the connection or the login shows at the first step. */
        if (trial->step > 0)
            buf_printf(trial->problem, "%s fails: ", steps[trial->step].words[0]);
        buf_puts(trial->problem, error);
        if (strstr(error, "ACL") != NULL)
            note_rights_needed(trial);
    }
    redis_close(trial->redis, mem_free, trial);
}

static void take_step(struct trial *trial)
{
    const struct redis_options *options = trial->options;
    const char *const *words = steps[trial->step].words;
    char name[REDIS_NAME_SIZE];
    struct command command;

    if (words[1] == channel)
        backend_channel(name, options);
    else
        snprintf(name, sizeof(name), "%s:probe:%s", options->prefix, words[1] == hash ? hash : key);

    command_start(&command, *words);
    while (*++words != NULL)
        command_add_text(&command,
                         *words == key || *words == hash || *words == channel ? name : *words);
    redis_send(trial->redis, name, &command, PATIENT, on_step, trial);
}

void probe_redis(const struct config *config, struct buf *problem)
{
    struct trial *trial = NEW(struct trial);

    trial->options = config->redis;
    trial->redis = redis_open(config->redis);
    trial->problem = problem;
    for (size_t i = 0; i < config->provider_count; i++)
        trial->rate_limited |= config->providers[i].rate_limit.count > 0;
    take_step(trial);
}
