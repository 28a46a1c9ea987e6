#include "gateway/redis/link.h"

#include <errno.h>
#include <stdio.h>
#include <sys/queue.h>
#include <unistd.h>

#include <openssl/x509v3.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/stream.h"
#include "gateway/base/text.h"

enum {
    TICK_MS = 8,
    SILENCE_MAX_MS = 1000, /* before the connection is given up, unless the timeout is longer */
    RETRY_PAUSE_MS = 25,
    RECYCLE_AGE_MS = 1000,
};

enum link_state {
    CLOSED,
    RESOLVING,
    GREETING,
    READY
};

struct pending {
    STAILQ_ENTRY(pending) next;
    redis_fn *done; /* NULL once given up: the reply is still to be read and dropped */
    void *arg;
    enum patience patience;
    int64_t since; /* 0 until the end of the turn that queued it */
    size_t len;    /* while in `waiting` */
    char command[];
};

STAILQ_HEAD(pending_queue, pending);

/* A look-up cannot be stopped, so it is cut loose if its link moves on. */
struct resolution {
    struct link *link;
};

struct link {
    const struct redis_options *options;
    enum link_role role;
    struct endpoint endpoint;

    enum link_state state;
    int64_t state_since;
    const char *doom; /* why the connection is to be dropped once no callback is running */
    char error[160];  /* of the last failure; empty after a success */
    size_t attempts;
    struct resolution *resolution;

    struct stream stream;
    redisReader *reader;
    struct buf out;
    struct pending_queue waiting; /* not written before the greeting has succeeded */
    struct pending_queue sent;

    struct event *flusher;
    struct event *ticker;
    redis_fn *on_push;
    void *push_arg;
};

const char link_lost[] = "the connection was closed";

static const char too_slow[] = "it does not answer in time";

static void answer(struct pending *pending, const redisReply *reply, const char *error)
{
    redis_fn *done = pending->done;

    pending->done = NULL;
    if (done != NULL)
        done(pending->arg, reply, error);
}

static void fail_all(struct pending_queue *queue, const char *error)
{
    struct pending *pending = STAILQ_FIRST(queue);

    /* Detached first, as a callback may queue a command. */
    STAILQ_INIT(queue);
    while (pending != NULL) {
        struct pending *next = STAILQ_NEXT(pending, next);

        answer(pending, NULL, error);
        mem_free(pending);
        pending = next;
    }
}

static void enter(struct link *link, enum link_state state)
{
    link->state = state;
    link->state_since = clock_steady();
}

static void schedule(struct link *link)
{
    event_active(link->flusher, 0, 0);
}

/* link_lost is the one reason that leaves the waiting commands to the next connection. */
static void disconnect(struct link *link, const char *reason)
{
    char error[sizeof(link->error)];

    text_copy(error, sizeof(error), reason);
    if (reason != link_lost && !text_is(error, link->error))
        log_event(LOG_WARN, "Redis at %s:%d: %s", link->endpoint.host, link->endpoint.port, error);
    text_copy(link->error, sizeof(link->error), reason != link_lost ? error : "");

    if (link->resolution != NULL)
        link->resolution->link = NULL;
    link->resolution = NULL;
    link->doom = NULL;
    stream_close(&link->stream);
    redisReaderFree(link->reader);
    link->reader = NULL;
    buf_free(&link->out);
    enter(link, CLOSED);

    if (link->on_push != NULL)
        link->on_push(link->push_arg, NULL, error);
    if (reason != link_lost)
        fail_all(&link->waiting, error);
    fail_all(&link->sent, reason != link_lost ? error : link_lost);
    schedule(link);
}

static void on_stream_failure(struct link *link)
{
    char reason[sizeof(link->error)];
    long verdict = link->stream.tls ? SSL_get_verify_result(link->stream.tls) : X509_V_OK;

    if (link->state == READY) {
        disconnect(link, link_lost);
        return;
    }
    if (verdict != X509_V_OK)
        snprintf(reason, sizeof(reason), "its certificate is not trusted (%s); check redis.ca_file",
                 X509_verify_cert_error_string(verdict));
    else
        snprintf(reason, sizeof(reason), "it cannot be reached (%s); check the address and TLS",
                 errno == ECONNREFUSED ? "connection refused" : "no greeting");
    disconnect(link, reason);
}

static void write_out(struct link *link)
{
    ssize_t written =
        link->out.len ? stream_write(&link->stream, link->out.data, link->out.len) : 0;

    if (written < 0) {
        on_stream_failure(link);
        return;
    }
    buf_consume(&link->out, (size_t)written);
    stream_watch(&link->stream, true, link->out.len > 0);
}

static void dispatch(struct link *link, const redisReply *reply)
{
    const redisReply *kind = reply_element(reply, 0, REDIS_REPLY_STRING);
    struct pending *pending = STAILQ_FIRST(&link->sent);

    if (link->on_push != NULL && kind != NULL && text_is(kind->str, "message")) {
        link->on_push(link->push_arg, reply, NULL);
    } else if (pending == NULL) {
        link->doom = "it sent a reply that was not asked for";
    } else {
        STAILQ_REMOVE_HEAD(&link->sent, next);
        answer(pending, reply, NULL);
        mem_free(pending);
    }
}

static void read_in(struct link *link)
{
    char data[STREAM_READ_SIZE];
    ssize_t len;

    do {
        errno = 0;
        len = stream_read(&link->stream, data, sizeof(data));
        if (len < 0) {
            on_stream_failure(link);
            return;
        }

        redisReaderFeed(link->reader, data, (size_t)len);
        while (link->doom == NULL) {
            void *reply = NULL;

            if (redisReaderGetReply(link->reader, &reply) != REDIS_OK)
                link->doom = "it does not speak Redis's protocol; check the port and TLS";
            if (reply == NULL)
                break;
            dispatch(link, reply);
            freeReplyObject(reply);
        }
    } while (len == sizeof(data) && link->doom == NULL);

    if (link->doom != NULL)
        disconnect(link, link->doom);
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;

    read_in(link);
    if (link->state >= GREETING)
        write_out(link);
}

static struct pending *pending_new(const char *command, size_t len, redis_fn *done, void *arg)
{
    struct pending *pending = mem_alloc(sizeof(*pending) + len);

    *pending = (struct pending){.done = done, .arg = arg, .len = len};
    memcpy(pending->command, command, len);
    return pending;
}

static void on_greeting_step(void *arg, const redisReply *reply, const char *error)
{
    struct link *link = arg;

    if (reply != NULL && reply->type == REDIS_REPLY_ERROR)
        link->doom = reply_error_text(reply);
}

static void on_greeted(void *arg, const redisReply *reply, const char *error)
{
    struct link *link = arg;

    on_greeting_step(link, reply, error);

    /* A sentinel may still name a primary that has stepped down. */
    for (size_t i = 0; reply != NULL && i < reply->elements; i += 2) {
        const redisReply *name = reply_element(reply, i, REDIS_REPLY_STRING);
        const redisReply *value = reply_element(reply, i + 1, REDIS_REPLY_STRING);

        if (name && value && text_is(name->str, "role") && !text_is(value->str, "master"))
            link->doom = "it is no longer the primary";
    }
    if (reply == NULL || link->doom != NULL)
        return;

    if (link->error[0] != '\0')
        log_event(LOG_INFO, "Redis at %s:%d answers again", link->endpoint.host,
                  link->endpoint.port);
    link->error[0] = '\0';
    link->attempts--; /* this address works, so the next connection tries it first */
    enter(link, READY);
    schedule(link);
}

static void greet_with(struct link *link, struct command *command, redis_fn *done)
{
    struct pending *pending = pending_new("", 0, done, link);

    command_write(command, &link->out);
    STAILQ_INSERT_TAIL(&link->sent, pending, next);
}

static void greet(struct link *link)
{
    const struct redis_options *options = link->options;
    bool data = link->role == LINK_DATA;
    const struct redis_login *login = data ? &options->login : &options->sentinel_login;
    struct command command;

    if (login->password != NULL) {
        command_start(&command, "AUTH");
        if (login->username != NULL)
            command_add_text(&command, login->username);
        command_add_text(&command, login->password);
        greet_with(link, &command, on_greeting_step);
    }
    if (data && options->database != 0) {
        command_start(&command, "SELECT");
        command_add_int(&command, options->database);
        greet_with(link, &command, on_greeting_step);
    }

    /* HELLO tells the role, as ROLE does, but needs no administrator's rights. */
    command_start(&command, data && options->mode == REDIS_SENTINEL ? "HELLO" : "PING");
    if (data && options->mode == REDIS_SENTINEL)
        command_add_text(&command, "2");
    greet_with(link, &command, on_greeted);
}

static SSL *client_tls(SSL_CTX *context, const char *host)
{
    SSL *tls = SSL_new(context);

    if (tls == NULL)
        abort();
    SSL_set_connect_state(tls);
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) != 1) {
        SSL_set1_host(tls, host);
        SSL_set_tlsext_host_name(tls, host);
    }
    return tls;
}

static void on_resolved(void *arg, const struct addrinfo *addresses)
{
    struct link *link = ((struct resolution *)arg)->link;
    size_t count = 0;

    mem_free(arg);
    if (link == NULL)
        return;

    link->resolution = NULL;
    for (const struct addrinfo *each = addresses; each != NULL; each = each->ai_next)
        count++;
    if (count == 0) {
        disconnect(link, "its name does not resolve");
        return;
    }

    const struct addrinfo *address = addresses;
    for (size_t skip = link->attempts++ % count; skip > 0; skip--)
        address = address->ai_next;

    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 ||
        (connect(fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS)) {
        on_stream_failure(link);
        if (fd >= 0)
            close(fd);
        return;
    }

    SSL_CTX *context = link->options->tls;
    stream_open(&link->stream, fd, context ? client_tls(context, link->endpoint.host) : NULL,
                on_ready, link);
    link->reader = redisReaderCreate();
    link->state = GREETING;
    greet(link);
    stream_watch(&link->stream, true, true);
}

static bool is_resting(const struct link *link, int64_t now)
{
    return link->state == CLOSED && link->error[0] != '\0' &&
           now - link->state_since < RETRY_PAUSE_MS;
}

static void connect_if_due(struct link *link, int64_t now)
{
    if (link->state != CLOSED || STAILQ_EMPTY(&link->waiting) || link->endpoint.port == 0 ||
        is_resting(link, now))
        return;

    enter(link, RESOLVING);
    link->resolution = NEW(struct resolution);
    link->resolution->link = link;
    endpoint_resolve(&link->endpoint, on_resolved, link->resolution);
}

/* How long the server has kept the link waiting. */
static int64_t silence(const struct link *link, int64_t now)
{
    const struct pending *oldest =
        STAILQ_FIRST(link->state == READY ? &link->sent : &link->waiting);

    if (link->state == RESOLVING || link->state == GREETING)
        return now - link->state_since;
    return oldest != NULL && oldest->since != 0 ? now - oldest->since : 0;
}

/* Fails the hurried commands that were queued before `time`. */
static void give_up(struct pending_queue *queue, int64_t time)
{
    struct pending *pending;

    STAILQ_FOREACH (pending, queue, next) {
        if (pending->since == 0 || pending->since >= time)
            break;
        if (pending->patience == HURRIED && pending->done != NULL) {
            pending->len = 0;
            answer(pending, NULL, too_slow);
        }
    }
}

static void on_flush(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;
    struct pending *pending;
    int64_t now = clock_steady();

    if (link->doom != NULL)
        disconnect(link, link->doom);

    STAILQ_FOREACH (pending, &link->waiting, next) {
        if (pending->since == 0)
            pending->since = now;
    }

    /* Behind a command that is overdue already, a hurried one need not wait its turn to fail. */
    if (silence(link, now) > link->options->timeout && link->state >= GREETING)
        read_in(link);
    if (silence(link, now) > link->options->timeout || is_resting(link, now))
        give_up(&link->waiting, now + 1);

    while (link->state == READY && (pending = STAILQ_FIRST(&link->waiting)) != NULL) {
        STAILQ_REMOVE_HEAD(&link->waiting, next);
        if (pending->len == 0) {
            mem_free(pending);
            continue;
        }
        pending->since = pending->since ? pending->since : now;
        buf_add(&link->out, pending->command, pending->len);
        STAILQ_INSERT_TAIL(&link->sent, pending, next);
    }

    if (link->state == READY)
        write_out(link);
    connect_if_due(link, now);
    if (!link_is_idle(link) && !evtimer_pending(link->ticker, NULL))
        timer_start(link->ticker, TICK_MS);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;
    int64_t now = clock_steady(), timeout = link->options->timeout;

    /* The delay may have been this thread's own, with the replies lying in the socket. */
    if (silence(link, now) > timeout && link->state >= GREETING)
        read_in(link);

    if (silence(link, now) > MAX(SILENCE_MAX_MS, timeout * 2)) {
        disconnect(link, link->endpoint.port ? too_slow : "no sentinel names a primary");
    } else {
        give_up(&link->sent, now - timeout);
        give_up(&link->waiting, now - timeout);
    }
    schedule(link);
}

struct link *link_new(const struct redis_options *options, enum link_role role)
{
    struct link *link = NEW(struct link);

    link->options = options;
    link->role = role;
    STAILQ_INIT(&link->waiting);
    STAILQ_INIT(&link->sent);
    link->flusher = event_new(loop_base(), -1, 0, on_flush, link);
    link->ticker = evtimer_new(loop_base(), on_tick, link);
    return link;
}

void link_free(struct link *link)
{
    if (link == NULL)
        return;

    link->on_push = NULL;
    disconnect(link, link_lost);
    fail_all(&link->waiting, link_lost);
    event_free(link->flusher);
    event_free(link->ticker);
    mem_free(link);
}

void link_point(struct link *link, const struct endpoint *endpoint)
{
    if (endpoint_equal(&link->endpoint, endpoint))
        return;

    link->endpoint = *endpoint;
    link->error[0] = '\0';
    if (link->state != CLOSED)
        link->doom = link_lost;
    schedule(link);
}

const struct endpoint *link_endpoint(const struct link *link)
{
    return &link->endpoint;
}

void link_recycle(struct link *link)
{
    if (link->state == READY && clock_steady() - link->state_since >= RECYCLE_AGE_MS) {
        link->doom = link_lost;
        schedule(link);
    }
}

bool link_is_idle(const struct link *link)
{
    return STAILQ_EMPTY(&link->waiting) && STAILQ_EMPTY(&link->sent);
}

void link_on_push(struct link *link, redis_fn *on_push, void *arg)
{
    link->on_push = on_push;
    link->push_arg = arg;
}

void link_send(struct link *link, const struct buf *command, enum patience patience, redis_fn *done,
               void *arg)
{
    struct pending *pending = pending_new(command->data, command->len, done, arg);

    pending->patience = patience;
    STAILQ_INSERT_TAIL(&link->waiting, pending, next);
    schedule(link);
}

void link_send_words(struct link *link, const char *const *words, redis_fn *done, void *arg)
{
    struct command command = {0};
    struct buf wire = {0};

    while (*words != NULL)
        command_add_text(&command, *words++);
    command_write(&command, &wire);
    link_send(link, &wire, PATIENT, done, arg);
    buf_free(&wire);
}
