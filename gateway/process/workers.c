#include "gateway/process/workers.h"

#include <errno.h>
#include <pthread.h>

#include "gateway/api/router.h"
#include "gateway/http/server.h"
#include "gateway/process/runtime.h"
#include "gateway/store/context.h"
#include "gateway/upstream/http/transfer.h"

struct worker {
    pthread_t thread;
    struct loop *loop;
};

struct config_update {
    struct config *config;
    size_t pending;   /* workers yet to apply it; only the main thread uses this */
    loop_fn *applied; /* may be NULL */
};

struct accepted_socket {
    int fd;
    socklen_t peer_len;
    struct sockaddr_storage peer;
};

static struct loop *main_loop;
static struct worker workers[WORKERS_MAX];
static size_t worker_count;

static void handle(struct http_request *request)
{
    router_handle(request, store_config());
}

static void on_worker_ended(void *arg)
{
    struct worker *worker = arg;

    pthread_join(worker->thread, NULL);
    loop_free(worker->loop);
    loop_release();
}

static void *work(void *arg)
{
    struct worker *worker = arg;

    pthread_setname_np(pthread_self(), "idmux-worker");
    loop_enter(worker->loop);
    server_start(handle);
    loop_run();
    server_stop();
    transfer_configure(NULL);
    runtime_finish_thread();
    loop_post(main_loop, on_worker_ended, worker);
    return NULL;
}

bool workers_start(struct config *config)
{
    int error = 0;

    main_loop = loop_here();
    while (worker_count < (size_t)config->workers && error == 0) {
        struct worker *worker = &workers[worker_count];

        worker->loop = loop_new();
        error = worker->loop ? pthread_create(&worker->thread, NULL, work, worker) : errno;
        if (error == 0)
            worker_count++;
    }
    if (worker_count > 0)
        workers_configure(config, NULL);
    errno = error;
    return error == 0;
}

static void on_updated(void *arg)
{
    struct config_update *update = arg;

    if (--update->pending > 0)
        return;
    if (update->applied != NULL)
        update->applied(NULL);
    config_release(update->config);
    mem_free(update);
}

static void apply_update(void *arg)
{
    struct config_update *update = arg;

    /* This comes first, because idle connections point into the configuration being released. */
    transfer_configure(update->config);
    store_context_set(update->config);
    server_configure(update->config);
    loop_post(main_loop, on_updated, update);
}

void workers_configure(struct config *config, loop_fn *applied)
{
    struct config_update *update = NEW(struct config_update);

    *update = (struct config_update){config_hold(config), worker_count, applied};
    for (size_t i = 0; i < worker_count; i++)
        loop_post(workers[i].loop, apply_update, update);
}

static void adopt(void *arg)
{
    struct accepted_socket *accepted = arg;

    server_adopt(accepted->fd, (struct sockaddr *)&accepted->peer, accepted->peer_len);
    mem_free(accepted);
}

void workers_adopt(int fd, const struct sockaddr_storage *peer, socklen_t peer_len)
{
    static size_t turn;
    struct accepted_socket *accepted = mem_alloc(sizeof(*accepted));

    *accepted = (struct accepted_socket){fd, peer_len, *peer};
    loop_post(workers[turn++ % worker_count].loop, adopt, accepted);
}

static void drain(void *arg)
{
    server_drain();
    loop_finish();
}

void workers_stop(void)
{
    for (size_t i = 0; i < worker_count; i++) {
        loop_hold();
        loop_post(workers[i].loop, drain, NULL);
    }
}
