#include "gateway/process/reload.h"

#include "gateway/base/log.h"
#include "gateway/base/metrics.h"
#include "gateway/process/listener.h"
#include "gateway/process/workers.h"
#include "gateway/store/store.h"

enum { WATCH_PERIOD_MS = 500 };

static const char *config_path;
static struct config *current;
static struct event *watcher;

/* These keep their first values, because changing them takes a restart. */
static struct endpoint listening_on;
static int64_t worker_count;

/* Hashes over all watched files: at the last attempt to load, and at the last check. */
static uint64_t stamp_tried, stamp_seen;

static uint64_t files_stamp(bool as_read)
{
    uint64_t stamp = 0;

    for (const struct watched_file *file = current->files; file != NULL; file = file->next)
        stamp = stamp * 31 + (as_read ? file->stamp : file_stamp(file->path));
    return stamp;
}

/* Waits until the files stop changing, since a key and its certificate are replaced separately. */
static void on_watch(evutil_socket_t fd, short what, void *arg)
{
    uint64_t stamp = files_stamp(false);
    bool settled = stamp == stamp_seen;

    stamp_seen = stamp;
    if (settled && stamp != stamp_tried) {
        log_event(LOG_INFO, "a file that the configuration names has changed");
        reload_now();
    }
}

void reload_start(const char *path, struct config *config)
{
    config_path = path;
    current = config;
    listening_on = config->listen;
    worker_count = config->workers;
    stamp_tried = files_stamp(true);
    watcher = loop_ticker(WATCH_PERIOD_MS, on_watch, NULL);
}

void reload_stop(void)
{
    event_free(watcher);
    config_release(current);
    current = NULL;
}

const struct config *reload_config(void)
{
    return current;
}

static void on_applied(void *arg)
{
    metrics_count(METRIC_CONFIG_RELOADS, "ok", NULL, NULL);
    log_event(LOG_INFO, "configuration reloaded");
}

static void apply(struct config *config)
{
    if (!endpoint_equal(&config->listen, &listening_on) || config->workers != worker_count)
        log_event(LOG_WARN, "`listen` and `workers` change only with a restart");
    if (current->tls != NULL)
        listener_check_exposure(config);

    config->serial = current->serial + 1;
    config_release(current);
    current = config;
    stamp_tried = files_stamp(true);

    log_set_level(config->log.level);
    store_configure(config);
    workers_configure(config, on_applied);
}

void reload_now(void)
{
    struct buf errors = {0};

    stamp_tried = files_stamp(false);

    struct config *config = config_load(config_path, &errors);
    if (config != NULL && (config->redis == NULL) != (current->redis == NULL)) {
        buf_puts(&errors, "adding or removing `redis` takes a restart\n");
        config_release(config);
        config = NULL;
    }

    if (config != NULL) {
        apply(config);
    } else {
        metrics_count(METRIC_CONFIG_RELOADS, "failed", NULL, NULL);
        log_event(LOG_ERROR, "configuration not reloaded; the old one stays: %.*s",
                  (int)errors.len - 1, errors.data);
    }
    buf_free(&errors);
}
