#include "gateway/store/health.h"

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/metrics.h"
#include "gateway/base/text.h"
#include "gateway/store/context.h"
#include "gateway/store/invalidation.h"

enum { PERIOD_MS = 250, SETTINGS_PERIOD_MS = 2000 };

/* Each refused INFO adds to Redis's ACL log, so it is seldom tried again. */
#define REFUSED_SETTINGS_PERIOD MINUTES(10)
#define DISTANCE_WARNING_PAUSE MINUTES(10)

static _Atomic bool serving = true, has_been_up;
static const char *_Atomic policy = REDIS_POLICY_UNKNOWN;

/* Only the main thread uses these. */
static struct event *ticker;
static bool inspecting, problem_logged;
static enum inspection_depth depth;
static uint64_t stamp; /* of the Redis options that were last inspected */
static int64_t settings_due_at, distance_warning_due_at;
static struct redis_report settings; /* as they were last logged */

static void warn(bool (*describe)(const struct redis_report *, struct buf *),
                 const struct redis_report *report)
{
    struct buf text = {0};

    if (describe(report, &text))
        log_event(LOG_WARN, "Redis: %s", text.data);
    buf_free(&text);
}

static void note_settings(const struct redis_report *report)
{
    bool told = !text_is(report->policy, REDIS_POLICY_UNKNOWN);

    if (!text_is(report->policy, settings.policy))
        warn(report_warn_of_policy, report);
    if (!text_is(report->old_version, settings.old_version))
        warn(report_warn_of_version, report);

    settings = *report;
    policy = metrics_label(report->policy);
    settings_due_at = clock_steady() + (told ? SETTINGS_PERIOD_MS : REFUSED_SETTINGS_PERIOD);
}

static void on_report(void *arg, const struct redis_report *report)
{
    inspecting = false;
    if (report->problem[0] != '\0') {
        /* A server that cannot be reached at all has been logged by its connection. */
        if (!problem_logged && invalidation_is_current()) {
            log_event(LOG_WARN, "Redis cannot serve all keys: %s", report->problem);
            problem_logged = true;
        }
        serving = false;
        settings_due_at = 0; /* another server may be there afterwards */
        return;
    }
    if (report->interrupted) {
        /* A proxy may have closed the connection at INFO, so the next try goes without. */
        settings_due_at = MAX(settings_due_at, clock_steady() + SETTINGS_PERIOD_MS);
        return;
    }

    if (problem_logged)
        log_event(LOG_INFO, "Redis serves all keys again");
    problem_logged = false;

    if (depth == INSPECT_SETTINGS)
        note_settings(report);
    if (report->excessive_round_trip > 0 && clock_steady() >= distance_warning_due_at) {
        warn(report_warn_of_distance, report);
        distance_warning_due_at = clock_steady() + DISTANCE_WARNING_PAUSE;
    }
    serving = true;
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    store_has_been_up();
    if (inspecting)
        return;

    if (stamp != store_config()->redis->stamp)
        settings_due_at = distance_warning_due_at = 0;
    stamp = store_config()->redis->stamp;

    inspecting = true;
    depth = clock_steady() >= settings_due_at ? INSPECT_SETTINGS : INSPECT_SERVICE;
    redis_inspect(store_redis(), depth, on_report, NULL);
}

void store_health_start(void)
{
    if (store_redis() == NULL)
        return;

    serving = false;
    ticker = loop_ticker(PERIOD_MS, on_tick, NULL);
    on_tick(-1, 0, NULL);
}

void store_health_stop(void)
{
    if (ticker != NULL)
        event_free(ticker);
    ticker = NULL;
}

bool store_is_up(void)
{
    return serving && invalidation_is_current();
}

bool store_has_been_up(void)
{
    if (store_is_up())
        has_been_up = true;
    return has_been_up;
}

const char *store_eviction_policy(void)
{
    return policy;
}
