#include "gateway/redis/link.h"

#include <errno.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/dial.h"
#include "gateway/redis/pending.h"

enum {
    TICK_MS = 8,
    SILENCE_MAX_MS = 1000, /* before the connection is given up, unless the timeout is longer */
    RETRY_PAUSE_MS = 25,
    RECYCLE_AGE_MS = 1000,
    WARNING_PAUSE_MS = 10000,
};

enum link_state { CLOSED, RESOLVING, GREETING, READY };

struct link {
    const struct redis_options *options;
    enum link_role role;
    struct endpoint endpoint;

    enum link_state state;
    int64_t state_since;
    const char *doom; /* why the connection is to be dropped once no callback is running */
    char error[DIAL_ERROR_SIZE]; /* of the last failure; empty after a success */
    int64_t quiet_until;
    size_t attempts;
    struct dial *dial;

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

static void enter(struct link *link, enum link_state state)
{
    link->state = state;
    link->state_since = clock_steady();
}

static void schedule(struct link *link)
{
    event_active(link->flusher, 0, 0);
}

/* A link that is pointed at one dead server after another must not flood the log. */
static void warn(struct link *link, const char *error)
{
    int64_t now = clock_steady();

    if (text_is(error, link->error) || (link->error[0] == '\0' && now < link->quiet_until))
        return;
    log_event(LOG_WARN, "Redis at %s:%d: %s", link->endpoint.host, link->endpoint.port, error);
    link->quiet_until = now + WARNING_PAUSE_MS;
}

/* link_lost is the one reason that leaves the waiting commands to the next connection. */
static void disconnect(struct link *link, const char *reason)
{
    char error[sizeof(link->error)];

    text_copy(error, sizeof(error), reason);
    if (reason != link_lost)
        warn(link, error);
    text_copy(link->error, sizeof(link->error), reason != link_lost ? error : "");

    dial_abandon(link->dial);
    link->dial = NULL;
    link->doom = NULL;
    stream_close(&link->stream);
    redisReaderFree(link->reader);
    link->reader = NULL;
    buf_free(&link->out);
    enter(link, CLOSED);

    if (link->on_push != NULL)
        link->on_push(link->push_arg, NULL, error);
    if (reason != link_lost)
        pending_fail_all(&link->waiting, error);
    pending_fail_all(&link->sent, reason != link_lost ? error : link_lost);
    schedule(link);
}

static void on_stream_failure(struct link *link)
{
    char error[DIAL_ERROR_SIZE];

    disconnect(link, link->state == READY ? link_lost : dial_explain(link->stream.tls, error));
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

    if (link->on_push != NULL && kind != NULL && text_is(kind->str, "message"))
        link->on_push(link->push_arg, reply, NULL);
    else if (STAILQ_EMPTY(&link->sent))
        link->doom = "it sent a reply that was not asked for";
    else
        pending_answer(&link->sent, reply);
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
    if (reply_is_from_replica(reply))
        link->doom = "it is no longer the primary";
    if (reply == NULL || link->doom != NULL)
        return;

    if (link->error[0] != '\0')
        log_event(LOG_INFO, "Redis at %s:%d answers again", link->endpoint.host,
                  link->endpoint.port);
    link->error[0] = '\0';
    link->quiet_until = 0;
    link->attempts--; /* this address works, so the next connection tries it first */
    enter(link, READY);
    schedule(link);
}

static void greet_with(struct link *link, struct command *command, redis_fn *done)
{
    command_write(command, &link->out);
    pending_add(&link->sent, NULL, PATIENT, done, link);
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

static void on_dialed(void *arg, int fd, const char *error)
{
    struct link *link = arg;

    link->dial = NULL;
    if (fd < 0) {
        disconnect(link, error);
        return;
    }

    stream_open(&link->stream, fd, dial_tls(link->options->tls, link->endpoint.host), on_ready,
                link);
    link->reader = redisReaderCreate();

    /* The look-up and the greeting share one allowance, unless the look-up has used it up. */
    if (clock_steady() - link->state_since > link->options->timeout)
        enter(link, GREETING);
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
    link->dial = dial_start(&link->endpoint, link->attempts++, on_dialed, link);
}

/* How long the server has kept the link waiting. */
static int64_t silence(const struct link *link, int64_t now)
{
    const struct pending *oldest = STAILQ_FIRST(&link->sent);

    if (link->state == READY)
        return oldest != NULL ? now - oldest->since : 0;
    return link->state != CLOSED || link->endpoint.port == 0 ? now - link->state_since : 0;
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
        pending_give_up_unsent(&link->waiting, now + 1, too_slow);

    /* What those callbacks have queued gets the same test, in the flush that it has scheduled. */
    while (link->state == READY && (pending = STAILQ_FIRST(&link->waiting)) != NULL &&
           pending->since != 0) {
        STAILQ_REMOVE_HEAD(&link->waiting, next);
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

    if (silence(link, now) <= MAX(SILENCE_MAX_MS, timeout * 2)) {
        pending_give_up_sent(&link->sent, now - timeout, too_slow);
        pending_give_up_unsent(&link->waiting, now - timeout, too_slow);
    } else if (link->state == RESOLVING) {
        /* The look-up goes on: a resolver that is always this slow must still get through. */
        pending_fail_all(&link->waiting, "its name is slow to resolve");
    } else {
        disconnect(link, link->endpoint.port ? too_slow : "no sentinel names a primary");
    }
    schedule(link);
}

struct link *link_new(const struct redis_options *options, enum link_role role)
{
    struct link *link = NEW(struct link);

    link->options = options;
    link->role = role;
    enter(link, CLOSED);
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
    pending_fail_all(&link->waiting, link_lost);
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
    pending_add(&link->waiting, command, patience, done, arg);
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
