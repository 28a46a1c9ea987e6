#include "gateway/process/probe_redis.h"

#include <ctype.h>
#include <stdio.h>

#include "gateway/base/mem.h"
#include "gateway/store/backend.h"

/* Stand-ins, told by their address. */
static const char key[] = "key", hash[] = "hash", channel[] = "channel";

/* Nothing stays stored, and replicas ignore an empty message. */
static const char *const steps[][5] = {
    {"PING"},
    {"GET", key},
    {"SET", key, "", "XX"},
    {"EVAL", "return 0", "1", key},
    {"TIME"},
    {"HGETALL", hash},
    {"HINCRBY", hash, "0", "0"},
    {"HDEL", hash, "0"},
    {"PEXPIRE", hash, "1"},
    {"DEL", hash},
    {"PUBLISH", channel, ""},
    {"SUBSCRIBE", channel}, /* last, as the connection is then good for nothing else */
};

struct trial {
    const struct redis_options *options;
    struct redis *redis;
    size_t step;
    struct buf *problem;
};

static void note_rights_needed(const struct redis_options *options, struct buf *problem)
{
    buf_printf(problem, "; allow the user ~%s:* &%s:*", options->prefix, options->prefix);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        buf_puts(problem, " +");
        for (const char *c = steps[i][0]; *c != '\0'; c++)
            buf_putc(problem, (char)tolower(*c));
    }
    if (options->database != 0)
        buf_puts(problem, " +select");
    if (options->mode == REDIS_SENTINEL)
        buf_puts(problem, " +hello");
    if (options->mode == REDIS_CLUSTER)
        buf_puts(problem, " +cluster|slots +asking");
}

static void take_step(struct trial *trial);

static void on_step(void *arg, const redisReply *reply, const char *error)
{
    struct trial *trial = arg;

    if (reply != NULL && ++trial->step < COUNT_OF(steps)) {
        take_step(trial);
        return;
    }
    if (reply == NULL) {
        /* Whatever is wrong with the connection or the login shows at the first step. */
        if (trial->step > 0)
            buf_printf(trial->problem, "%s fails: ", steps[trial->step][0]);
        buf_puts(trial->problem, error);
        if (strstr(error, "ACL") != NULL)
            note_rights_needed(trial->options, trial->problem);
    }
    redis_close(trial->redis, mem_free, trial);
}

static void take_step(struct trial *trial)
{
    const struct redis_options *options = trial->options;
    const char *const *words = steps[trial->step];
    char name[REDIS_NAME_SIZE];
    struct command command;

    if (words[1] == channel)
        snprintf(name, sizeof(name), "%s:news:%lld", options->prefix, (long long)options->database);
    else
        snprintf(name, sizeof(name), "%s:probe:%s", options->prefix, words[1] == hash ? hash : key);

    command_start(&command, *words);
    while (*++words != NULL)
        command_add_text(&command,
                         *words == key || *words == hash || *words == channel ? name : *words);
    redis_send(trial->redis, name, &command, PATIENT, on_step, trial);
}

void probe_redis(const struct redis_options *options, struct buf *problem)
{
    struct trial *trial = NEW(struct trial);

    *trial = (struct trial){.options = options, .redis = redis_open(options), .problem = problem};
    take_step(trial);
}
