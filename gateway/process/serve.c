/* `idmux serve`: the main thread, from start to signal to stop. */
#include "gateway/process/commands.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/process/listener.h"
#include "gateway/process/reload.h"
#include "gateway/process/runtime.h"
#include "gateway/process/workers.h"
#include "gateway/store/health.h"
#include "gateway/store/invalidation.h"
#include "gateway/store/store.h"
#include "gateway/upstream/discovery.h"

enum { REDIS_WAIT_MS = 1000, REDIS_POLL_MS = 2 };

static bool stopping;
static int64_t open_by;
static struct event *stop_timer;

/* The first heartbeat through Redis empties the memory tier, so wait briefly for it. */
static void open_when_ready(void *arg)
{
    if (stopping)
        return;
    if (!store_has_been_up() && clock_steady() < open_by) {
        loop_after(REDIS_POLL_MS, open_when_ready, NULL);
        return;
    }
    listener_start(reload_config());
    runtime_notify("READY=1");
}

static void stop_at_once(evutil_socket_t fd, short what, void *arg)
{
    log_event(LOG_WARN, "stopping with requests still under way");
    log_stop();
    _exit(EXIT_FAILURE);
}

static void stop(void)
{
    stopping = true;
    runtime_notify("STOPPING=1");
    timer_start(stop_timer, reload_config()->limits.shutdown_timeout);
    reload_stop();
    listener_close();
    workers_stop();
    loop_finish();
}

static void on_signal(evutil_socket_t signal, short what, void *arg)
{
    if (signal == SIGHUP && !stopping) {
        reload_now();
    } else if (!stopping) {
        log_event(LOG_INFO, "stopping once the requests under way are answered");
        stop();
    } else if (signal == SIGINT) {
        stop_at_once(-1, 0, NULL);
    }
}

static bool run(const char *path, struct config *config)
{
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM};
    struct event *handlers[COUNT_OF(signals)];

    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        handlers[i] = evsignal_new(loop_base(), signals[i], on_signal, NULL);
        evsignal_add(handlers[i], NULL);
    }
    stop_timer = evtimer_new(loop_base(), stop_at_once, NULL);

    store_start();
    store_configure(config);
    invalidation_start();
    store_health_start();
    discovery_start();
    reload_start(path, config_hold(config));

    bool started = workers_start(config);
    config_release(config);
    if (started) {
        open_by = clock_steady() + REDIS_WAIT_MS;
        loop_defer(open_when_ready, NULL);
    } else {
        log_event(LOG_ERROR, "cannot start the workers: %s", strerror(errno));
        stop();
    }
    loop_run();

    store_wind_down();
    runtime_finish_thread();
    discovery_stop();
    store_stop();

    event_free(stop_timer);
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        event_free(handlers[i]);
        signal(signals[i], SIG_IGN);
    }
    return started;
}

int serve(const char *path, struct config *config)
{
    bool served = false;

    log_set_level(config->log.level);
    log_start();
    if (listener_open(config))
        served = run(path, config);
    else
        config_release(config);
    log_stop();
    return served ? EXIT_SUCCESS : EXIT_FAILURE;
}
