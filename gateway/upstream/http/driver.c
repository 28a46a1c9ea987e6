#include "gateway/upstream/http/driver.h"

#include <stdlib.h>

#include "gateway/base/loop.h"

static _Thread_local struct {
    CURLM *multi;
    struct event *timer;
} local;

void driver_end(struct driven *driven, CURLcode code)
{
    curl_multi_remove_handle(local.multi, driven->handle);
    driven->finished(driven, code);
    loop_release();
}

static void act(curl_socket_t fd, int events)
{
    const CURLMsg *message;
    int count;

    curl_multi_socket_action(local.multi, fd, events, &count);

    while ((message = curl_multi_info_read(local.multi, &count)) != NULL) {
        CURLcode code = message->data.result;
        struct driven *driven;

        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, (char **)&driven);
        driver_end(driven, code);
    }
}

static void on_socket_ready(evutil_socket_t fd, short what, void *arg)
{
    act(fd, (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static void on_timer(evutil_socket_t fd, short what, void *arg)
{
    act(CURL_SOCKET_TIMEOUT, 0);
}

static int watch_socket(CURL *handle, curl_socket_t fd, int wanted, void *arg, void *watcher)
{
    if (watcher != NULL)
        event_free(watcher);
    if (wanted == CURL_POLL_REMOVE)
        return 0;

    int events = (wanted & CURL_POLL_IN ? EV_READ : 0) | (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
    watcher = event_new(loop_base(), fd, (short)(events | EV_PERSIST), on_socket_ready, NULL);
    event_add(watcher, NULL);
    curl_multi_assign(local.multi, fd, watcher);
    return 0;
}

static int set_timer(CURLM *multi, long delay_ms, void *arg)
{
    if (delay_ms < 0)
        event_del(local.timer);
    else
        timer_start(local.timer, delay_ms);
    return 0;
}

static void driver_start(void)
{
    local.multi = curl_multi_init();
    if (local.multi == NULL)
        abort();

    local.timer = evtimer_new(loop_base(), on_timer, NULL);
    curl_multi_setopt(local.multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(local.multi, CURLMOPT_TIMERFUNCTION, set_timer);
}

void driver_add(struct driven *driven)
{
    if (local.multi == NULL)
        driver_start();

    curl_easy_setopt(driven->handle, CURLOPT_PRIVATE, driven);
    if (curl_multi_add_handle(local.multi, driven->handle) != CURLM_OK)
        abort();
    loop_hold();
}

void driver_stop(void)
{
    if (local.multi == NULL)
        return;
    curl_multi_cleanup(local.multi);
    event_free(local.timer);
    local.multi = NULL;
}
