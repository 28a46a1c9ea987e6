#include "gateway/process/listener.h"

#include <errno.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "gateway/base/log.h"
#include "gateway/process/workers.h"

enum {
    BACKLOG = 4096,
    ACCEPTS_AT_ONCE = 128,
    EXHAUSTED_PAUSE_MS = 250,
    OTHER_DESCRIPTORS = 1024, /* for vendors, Redis and files */
};

static int listening = -1;
static struct event *acceptor;
static struct endpoint bound;

static void raise_descriptor_limit(int64_t connections)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);

    if (limit.rlim_cur < (rlim_t)connections + OTHER_DESCRIPTORS)
        log_event(LOG_WARN,
                  "the process may open only %llu files; raise that, or lower limits.connections",
                  (unsigned long long)limit.rlim_cur);
}

static void note_address(void)
{
    struct sockaddr_storage address;
    socklen_t len = sizeof(address);
    char port[8] = "";

    getsockname(listening, (struct sockaddr *)&address, &len);
    getnameinfo((struct sockaddr *)&address, len, bound.host, sizeof(bound.host), port,
                sizeof(port), NI_NUMERICHOST | NI_NUMERICSERV);
    bound.port = (int)strtol(port, NULL, 10);
}

bool listener_open(const struct config *config)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_PASSIVE}, *address;
    const char *problem = NULL;
    char port[8];

    raise_descriptor_limit(config->limits.connections);
    snprintf(port, sizeof(port), "%d", config->listen.port);

    int error = getaddrinfo(config->listen.host, port, &hints, &address);
    if (error != 0) {
        problem = gai_strerror(error);
    } else {
        listening = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (listening < 0 ||
            setsockopt(listening, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
            bind(listening, address->ai_addr, address->ai_addrlen) != 0 ||
            listen(listening, BACKLOG) != 0)
            problem = strerror(errno);
        freeaddrinfo(address);
    }

    if (problem != NULL)
        log_event(LOG_ERROR, "cannot listen on %s:%s: %s; change `listen`", config->listen.host,
                  port, problem);
    else
        note_address();
    return problem == NULL;
}

static void resume(void *arg)
{
    if (acceptor != NULL)
        event_add(acceptor, NULL);
}

static void accept_some(int most)
{
    for (int i = 0; i < most; i++) {
        struct sockaddr_storage peer;
        socklen_t len = sizeof(peer);
        int fd = accept4(listening, (struct sockaddr *)&peer, &len, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= 0) {
            workers_adopt(fd, &peer, len);
        } else if (errno == EAGAIN) {
            return;
        } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            /* The socket stays readable, so going on would spin. */
            log_event(LOG_ERROR, "cannot accept a connection: %s", strerror(errno));
            event_del(acceptor);
            loop_after(EXHAUSTED_PAUSE_MS, resume, NULL);
            return;
        }
    }
}

static void on_connecting(evutil_socket_t fd, short what, void *arg)
{
    accept_some(ACCEPTS_AT_ONCE);
}

void listener_check_exposure(const struct config *config)
{
    if (config->tls == NULL && !host_is_loopback(bound.host))
        log_event(LOG_WARN, "listening beyond loopback without TLS: caller keys and users' data "
                            "cross the network in the clear; set `tls`");
}

void listener_start(const struct config *config)
{
    bool v6 = strchr(bound.host, ':') != NULL;

    acceptor = event_new(loop_base(), listening, EV_READ | EV_PERSIST, on_connecting, NULL);
    event_add(acceptor, NULL);
    listener_check_exposure(config);

    /* At any level: with port 0, this line is the only way to learn the port. */
    log_set_level(LOG_INFO);
    log_event(LOG_INFO, "listening on %s%s%s:%d", v6 ? "[" : "", bound.host, v6 ? "]" : "",
              bound.port);
    log_set_level(config->log.level);
}

void listener_close(void)
{
    if (acceptor != NULL) {
        accept_some(BACKLOG);
        event_free(acceptor);
    }
    acceptor = NULL;
    close(listening);
}
