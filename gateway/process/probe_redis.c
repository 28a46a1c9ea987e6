#include "gateway/process/probe_redis.h"

#include <ctype.h>
#include <stdio.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/store/context.h"
#include "gateway/store/scripts.h"

/* Placeholders in the steps below. take_step() recognises them by address and puts names in. */
static const char key[] = "key", hash[] = "hash", channel[] = "channel";

/* A probe that passes leaves nothing stored, and replicas ignore an empty message. */
static const struct step {
    const char *words[8];
    bool for_rate_limits; /* not needed unless a provider has one */
} steps[] = {
    {{"PING"}},
    {{"GET", key}},
    {{"SET", key, "", "XX"}},
    {{"PEXPIRE", key, "1"}},
    {{"TIME"}, true},
    {{"HGETALL", hash}, true},
    {{"HINCRBY", hash, "0", "0"}, true},
    {{"HDEL", hash, "0"}, true},
    {{"DEL", hash}},
    {{"EVAL", script_get_from_primary, "1", key}},
    {{"EVAL", script_compare_and_set, "1", key, "x", "x", "1000"}},
    {{"EVAL", script_compare_and_pexpire, "1", key, "x", "1000"}},
    {{"EVAL", script_compare_and_del, "1", key, "x"}},
    {{"PUBLISH", channel, ""}},
    {{"SUBSCRIBE", channel}}, /* last, as the connection is then good for nothing else */
};

struct redis_probe {
    const struct redis_options *options;
    struct redis *redis;
    bool rate_limited;
    size_t step;
    struct redis_probe_result *result;
};

static size_t next_step(const struct redis_probe *run, size_t step)
{
    do
        step++;
    while (step < COUNT_OF(steps) && steps[step].for_rate_limits && !run->rate_limited);
    return step;
}

static void note_rights_needed(const struct redis_probe *run)
{
    const struct redis_options *options = run->options;
    struct buf *problem = &run->result->problem;

    buf_printf(problem, "; allow the user ~%s:* &%s:*", options->prefix, options->prefix);
    for (size_t i = 0; i < COUNT_OF(steps); i = next_step(run, i)) {
        if (i > 0 && text_is(steps[i].words[0], steps[i - 1].words[0]))
            continue;
        buf_puts(problem, " +");
        for (const char *c = steps[i].words[0]; *c != '\0'; c++)
            buf_putc(problem, (char)tolower(*c));
    }
    buf_puts(problem, " +info");
    if (options->database != 0)
        buf_puts(problem, " +select");
    if (options->mode == REDIS_CLUSTER)
        buf_puts(problem, " +cluster|slots +asking");
}

static void take_step(struct redis_probe *run);

static void finish(struct redis_probe *run, const char *error)
{
    if (error != NULL) {
        buf_puts(&run->result->problem, error);
        if (strstr(error, "ACL") != NULL)
            note_rights_needed(run);
    }
    redis_close(run->redis, mem_free, run);
}

static void on_inspected(void *arg, const struct redis_report *report)
{
    static bool (*const describers[])(const struct redis_report *, struct buf *) = {
        report_warn_of_version, report_warn_of_policy, report_warn_of_distance};
    struct redis_probe *run = arg;

    if (report->problem[0] != '\0') {
        finish(run, report->problem);
        return;
    }

    for (size_t i = 0; i < COUNT_OF(describers); i++) {
        struct buf text = {0};

        if (describers[i](report, &text))
            buf_printf(&run->result->warnings, "redis warning: %s\n", text.data);
        buf_free(&text);
    }
    take_step(run);
}

static void on_step(void *arg, const redisReply *reply, const char *error)
{
    struct redis_probe *run = arg;

    /* Whatever is wrong with the connection or the login shows at the first step. */
    if (reply == NULL && run->step > 0)
        buf_printf(&run->result->problem, "%s fails: ", steps[run->step].words[0]);

    run->step = next_step(run, run->step);
    if (reply == NULL || run->step == COUNT_OF(steps))
        finish(run, error);
    else if (run->step == COUNT_OF(steps) - 1)
        redis_inspect(run->redis, INSPECT_SETTINGS, on_inspected, run);
    else
        take_step(run);
}

static void take_step(struct redis_probe *run)
{
    const struct redis_options *options = run->options;
    const char *const *words = steps[run->step].words;
    char name[REDIS_NAME_SIZE];
    struct command command;

    if (words[1] == channel)
        store_redis_channel(name, options);
    else
        snprintf(name, sizeof(name), "%s:probe:%s", options->prefix, words[1] == hash ? hash : key);

    command_start(&command, *words);
    while (*++words != NULL)
        command_add_text(&command,
                         *words == key || *words == hash || *words == channel ? name : *words);
    redis_send(run->redis, name, &command, TIMEOUT_LONG, on_step, run);
}

void probe_redis(const struct config *config, struct redis_probe_result *result)
{
    struct redis_probe *run = NEW(struct redis_probe);

    run->options = config->redis;
    run->redis = redis_open(config->redis);
    run->result = result;
    for (size_t i = 0; i < config->provider_count; i++)
        run->rate_limited |= config->providers[i].rate_limit.count > 0;
    take_step(run);
}
