#include "gateway/redis/inspection.h"

#include <stdio.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

struct inspection {
    struct topology *topology;
    const struct redis_options *options;
    size_t pending;
    struct redis_report report;
    report_fn *done;
    void *arg;
};

/* One command of an inspection, waiting for its reply. */
struct inspection_check {
    struct inspection *inspection;
    struct link *link;
};

static void ask(struct inspection *inspection, struct link *link, const char *const *words,
                redis_fn *done)
{
    struct inspection_check *check = NEW(struct inspection_check);

    *check = (struct inspection_check){inspection, link};
    inspection->pending++;
    link_send_words(link, words, done, check);
}

static void finish_check(struct inspection_check *check)
{
    struct inspection *inspection = check->inspection;

    mem_free(check);
    if (--inspection->pending > 0)
        return;

    if (inspection->report.problem[0] == '\0' && topology_has_gap(inspection->topology))
        text_copy(inspection->report.problem, REDIS_ERROR_SIZE,
                  "the cluster is down: some of its slots have no node");
    inspection->done(inspection->arg, &inspection->report);
    mem_free(inspection);
}

/* A primary that is full or cannot save still serves reads, and slots may move at any time. */
static bool is_from_working_primary(const struct inspection *inspection, const redisReply *reply)
{
    if (reply_is_error(reply, "MOVED ") || reply_is_error(reply, "ASK "))
        return inspection->options->mode == REDIS_CLUSTER;
    return reply->type != REDIS_REPLY_ERROR || reply_is_error(reply, "OOM") ||
           reply_is_error(reply, "MISCONF") || reply_is_error(reply, "NOREPLICAS");
}

static void on_written(void *arg, const redisReply *reply, const char *error)
{
    struct inspection_check *check = arg;
    struct inspection *inspection = check->inspection;
    struct redis_report *report = &inspection->report;
    char refusal[REDIS_ERROR_SIZE];

    if (reply != NULL && !is_from_working_primary(inspection, reply))
        error = refusal_explain(reply, inspection->options, refusal);
    else if (reply != NULL && link_is_to_replica(check->link))
        error = refusal_of_replica;

    if (error == link_lost) {
        report->interrupted = true;
    } else if (error != NULL) {
        if (report->problem[0] == '\0')
            text_copy(report->problem, sizeof(report->problem), error);
        topology_refresh_soon(inspection->topology);
    } else if (link_round_trip(check->link) >= link_timeout(check->link)) {
        report->excessive_round_trip =
            MAX(report->excessive_round_trip, link_round_trip(check->link));
    }
    finish_check(check);
}

/* Copies the value of a line of INFO. `start` is a line feed, the field's name and a colon. */
static bool read_field(const redisReply *reply, const char *start, char value[REPORT_WORD_SIZE])
{
    const char *line =
        reply != NULL && reply->type == REDIS_REPLY_STRING ? strstr(reply->str, start) : NULL;

    if (line == NULL)
        return false;
    text_copy(value, REPORT_WORD_SIZE, line + strlen(start));
    value[strspn(value, TEXT_ALNUM ".-")] = '\0';
    return value[0] != '\0';
}

bool policy_evicts(const char *policy)
{
    return !text_is(policy, "noeviction") && !text_is(policy, REDIS_POLICY_UNKNOWN);
}

static void on_memory_info(void *arg, const redisReply *reply, const char *error)
{
    struct inspection_check *check = arg;
    char *worst = check->inspection->report.policy;
    char policy[REPORT_WORD_SIZE];

    if (!read_field(reply, "\nmaxmemory_policy:", policy))
        text_copy(policy, sizeof(policy), REDIS_POLICY_UNKNOWN);
    if (!policy_evicts(worst) && !text_is(policy, "noeviction"))
        text_copy(worst, REPORT_WORD_SIZE, policy);
    finish_check(check);
}

static void on_server_info(void *arg, const redisReply *reply, const char *error)
{
    struct inspection_check *check = arg;
    char version[REPORT_WORD_SIZE];

    if (read_field(reply, "\nredis_version:", version) &&
        strverscmp(version, REDIS_VERSION_LEAST) < 0)
        text_copy(check->inspection->report.old_version, REPORT_WORD_SIZE, version);
    finish_check(check);
}

void inspection_start(struct topology *topology, const struct redis_options *options,
                      enum inspection_depth depth, report_fn *done, void *arg)
{
    struct inspection *inspection = NEW(struct inspection);
    char key[UNUSED_KEY_SIZE];
    struct link *link;

    *inspection = (struct inspection){topology, options, .done = done, .arg = arg};
    text_copy(inspection->report.policy, REPORT_WORD_SIZE, "noeviction");

    for (size_t cursor = 0; (link = topology_next_primary(topology, &cursor, key)) != NULL;) {
        /* An ACL or a proxy can forbid each of the commands that sessions need by itself. */
        const char *const commands[][5] = {
            {"PEXPIRE", key, "1"},
            {"SET", key, "", "XX"},
            {"GET", key},
            {"DEL", key},
            {"EVAL", "return redis.call('GET', KEYS[1])", "1", key},
        };

        for (size_t i = 0; i < COUNT_OF(commands); i++)
            ask(inspection, link, commands[i], on_written);
        if (depth == INSPECT_SETTINGS) {
            ask(inspection, link, (const char *[]){"INFO", "memory", NULL}, on_memory_info);
            ask(inspection, link, (const char *[]){"INFO", "server", NULL}, on_server_info);
        }
    }
}

bool report_warn_of_policy(const struct redis_report *report, struct buf *out)
{
    if (policy_evicts(report->policy))
        buf_printf(out,
                   "its maxmemory-policy is %s, so it evicts sessions when it is full; set it to "
                   "noeviction",
                   report->policy);
    else if (text_is(report->policy, REDIS_POLICY_UNKNOWN))
        buf_puts(out, "its eviction policy is unknown, because INFO is forbidden or does not tell; "
                      "allow +info, or check that maxmemory-policy is noeviction");
    else
        return false;
    return true;
}

bool report_warn_of_version(const struct redis_report *report, struct buf *out)
{
    if (report->old_version[0] == '\0')
        return false;

    buf_printf(out, "its version is %s, and idmux needs Redis " REDIS_VERSION_LEAST " or later",
               report->old_version);
    return true;
}

bool report_warn_of_distance(const struct redis_report *report, struct buf *out)
{
    long long round_trip = report->excessive_round_trip;

    if (round_trip == 0)
        return false;

    buf_printf(out,
               "a round trip takes %lld ms, which is longer than redis.timeout, so its cache and "
               "shared rate limits go unused; set redis.timeout to %lldms",
               round_trip, round_trip * 2);
    return true;
}
