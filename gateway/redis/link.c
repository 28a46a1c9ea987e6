#include "gateway/redis/link.h"

#include <errno.h>
#include <stdio.h>

#include "gateway/base/clock.h"
#include "gateway/base/log.h"
#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/dial.h"
#include "gateway/redis/greeting.h"
#include "gateway/redis/pending.h"

enum {
    TICK_MS = 8,
    SILENCE_MAX_MS = 1000,   /* before the connection is given up, unless the timeout is longer */
    ROUND_TRIP_MAX_MS = 250, /* that the default timeout makes room for */
    RETRY_PAUSE_MS = 25,
    RECYCLE_AGE_MS = 1000,
    WARNING_PAUSE_MS = 10000,
};

enum link_state { CLOSED, RESOLVING, GREETING, READY };

struct link {
    const struct redis_options *options;
    struct endpoint endpoint;

    enum link_state state;
    int64_t state_since;
    const char *doom; /* why the connection is to be dropped once no callback is running */
    char error[REDIS_ERROR_SIZE]; /* of the last failure; empty after a success */
    int64_t quiet_until;
    int64_t round_trip;

    struct dial *dial;             /* until an address has been greeted */
    size_t turn;                   /* which of the name's addresses is tried first */
    char excuse[REDIS_ERROR_SIZE]; /* the most telling reason yet why there is no connection */
    struct greeting greeting;
    bool checking_role;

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

static void close_stream(struct link *link)
{
    link->doom = NULL;
    stream_close(&link->stream);
    redisReaderFree(link->reader);
    link->reader = NULL;
    buf_free(&link->out);
}

/* link_lost is the one reason that leaves the waiting commands to the next connection. */
static void disconnect(struct link *link, const char *reason)
{
    char error[sizeof(link->error)];

    text_copy(error, sizeof(error), reason);
    if (reason != link_lost) {
        warn(link, error);
        link->turn++;
        link->greeting.lacks_hello = false; /* another server may answer next time */
    }
    text_copy(link->error, sizeof(link->error), reason != link_lost ? error : "");

    dial_free(link->dial);
    link->dial = NULL;
    close_stream(link);
    enter(link, CLOSED);

    if (link->on_push != NULL)
        link->on_push(link->push_arg, NULL, error);
    if (reason != link_lost)
        pending_fail_all(&link->waiting, error);
    pending_fail_all(&link->sent, reason != link_lost ? error : link_lost);
    schedule(link);
}

static void on_ready(evutil_socket_t fd, short what, void *arg);

static void greet(struct link *link, int fd)
{
    stream_open(&link->stream, fd, dial_tls(link->options, link->endpoint.host), on_ready, link);
    link->reader = redisReaderCreate();
    link->state = GREETING;
    greeting_start(&link->greeting, &link->out);
    stream_watch(&link->stream, true, true);
}

/* Leaves a server that is being greeted for the name's next address, if it has another. */
static bool try_next_address(struct link *link)
{
    int fd = dial_next(link->dial);

    if (fd < 0)
        return false;
    link->turn++;
    close_stream(link);
    enter(link, GREETING);
    greet(link, fd);
    return true;
}

static void fail(struct link *link, const char *reason)
{
    if (link->state != GREETING || reason == link_lost) {
        disconnect(link, reason);
        return;
    }

    if (link->excuse[0] == '\0' || !dial_is_unreachable(reason))
        text_copy(link->excuse, sizeof(link->excuse), reason);
    if (!try_next_address(link))
        disconnect(link, link->excuse);
}

static void on_stream_failure(struct link *link)
{
    bool closed_at_hello = link->state == GREETING && link->greeting.step == GREETING_HELLO;
    char error[REDIS_ERROR_SIZE];

    link->greeting.lacks_hello |= closed_at_hello;
    fail(link, link->state == READY || closed_at_hello ? link_lost
                                                       : dial_explain(link->stream.tls, error));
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

static void on_greeted(struct link *link)
{
    if (link->error[0] != '\0')
        log_event(LOG_INFO, "Redis at %s:%d answers again", link->endpoint.host,
                  link->endpoint.port);
    link->error[0] = '\0';
    link->quiet_until = 0;
    link->round_trip = clock_steady() - link->state_since;
    dial_free(link->dial);
    link->dial = NULL;
    enter(link, READY);
    schedule(link);
}

static void continue_greeting(struct link *link, const redisReply *reply)
{
    enum greeting_status status = greeting_take(&link->greeting, reply, &link->out);

    if (status == GREETING_GOES_ON) {
        if (link->greeting.step == GREETING_HELLO)
            enter(link, GREETING); /* a further round trip gets its own time */
        return;
    }

    if (status == GREETING_FAILED)
        link->doom = link->greeting.error;
    else if (link->greeting.replica && link->options->mode == REDIS_SENTINEL)
        link->doom = "it is no longer the primary"; /* though a sentinel still names it */
    else if (!link->greeting.replica || !try_next_address(link))
        on_greeted(link);
}

/* The estimate falls at once and rises slowly, so it follows the distance and not the load. */
static void answer_oldest(struct link *link, const redisReply *reply)
{
    int64_t taken = clock_steady() - STAILQ_FIRST(&link->sent)->sent_at;

    link->round_trip = MIN(taken, link->round_trip + (taken - link->round_trip + 3) / 4);
    pending_answer(&link->sent, reply);
}

static void dispatch(struct link *link, const redisReply *reply)
{
    const redisReply *kind = reply_element(reply, 0, REDIS_REPLY_STRING);

    if (link->state == GREETING)
        continue_greeting(link, reply);
    else if (link->on_push != NULL && kind != NULL && text_is(kind->str, "message"))
        link->on_push(link->push_arg, reply, NULL);
    else if (STAILQ_EMPTY(&link->sent))
        link->doom = "it sent a reply that was not asked for";
    else
        answer_oldest(link, reply);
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
        fail(link, link->doom);
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;

    read_in(link);
    if (link->state >= GREETING)
        write_out(link);
}

static void on_dialed(void *arg, int fd, const char *error)
{
    struct link *link = arg;

    if (fd < 0) {
        disconnect(link, error);
        return;
    }

    /* The look-up and the greeting share one allowance, unless the look-up has used it up. */
    if (clock_steady() - link->state_since > link->options->timeout)
        enter(link, GREETING);
    link->excuse[0] = '\0';
    greet(link, fd);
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
    link->dial = dial_start(&link->endpoint, link->turn, on_dialed, link);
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
    int64_t now = clock_steady(), timeout = link_timeout(link);

    if (link->doom != NULL)
        disconnect(link, link->doom);

    STAILQ_FOREACH (pending, &link->waiting, next) {
        if (pending->since == 0)
            pending->since = now;
    }

    /* Behind a command that is overdue already, a hurried one need not wait its turn to fail. */
    if (silence(link, now) > timeout && link->state >= GREETING)
        read_in(link);
    if (silence(link, now) > timeout || is_resting(link, now))
        pending_give_up_unsent(&link->waiting, now + 1, too_slow);

    /* What those callbacks have queued gets the same test, in the flush that it has scheduled. */
    while (link->state == READY && (pending = STAILQ_FIRST(&link->waiting)) != NULL &&
           pending->since != 0) {
        STAILQ_REMOVE_HEAD(&link->waiting, next);
        buf_add(&link->out, pending->command, pending->len);
        pending->sent_at = now;
        STAILQ_INSERT_TAIL(&link->sent, pending, next);
    }

    if (link->state >= GREETING)
        write_out(link);
    connect_if_due(link, now);
    if ((link->state == GREETING || !link_is_idle(link)) && !evtimer_pending(link->ticker, NULL))
        timer_start(link->ticker, TICK_MS);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;
    int64_t now = clock_steady(), timeout = link_timeout(link);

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
        fail(link, link->endpoint.port ? too_slow : link->excuse);
    }
    schedule(link);
}

struct link *link_new(const struct redis_options *options, enum link_role role)
{
    struct link *link = NEW(struct link);

    link->options = options;
    link->greeting = (struct greeting){.options = options, .to_sentinel = role == LINK_SENTINEL};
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
    link->greeting.lacks_hello = false;
    if (link->state != CLOSED)
        link->doom = link_lost;
    schedule(link);
}

const struct endpoint *link_endpoint(const struct link *link)
{
    return &link->endpoint;
}

void link_set_excuse(struct link *link, const char *error)
{
    text_copy(link->excuse, sizeof(link->excuse), error);
}

void link_give_up(struct link *link)
{
    disconnect(link, link->excuse);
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

static void on_role(void *arg, const redisReply *reply, const char *error)
{
    struct link *link = arg;

    link->checking_role = false;
    if (reply == NULL)
        return;

    /* A replica may be set to take writes, so one that passes does not overrule HELLO. */
    if (reply->type == REDIS_REPLY_ARRAY || link->greeting.lacks_hello)
        link->greeting.replica = reply_is_from_replica(reply) || refusal_is_read_only(reply);
    if (link->greeting.replica)
        link_recycle(link);
}

/* Without HELLO, the role shows in the reply to a write that changes nothing. */
void link_check_role(struct link *link)
{
    char key[REDIS_PREFIX_MAX + sizeof(":unused:0")];
    bool by_hello = link->state == READY && !link->greeting.lacks_hello;

    if (link->checking_role || link->endpoint.port == 0)
        return;

    link->checking_role = true;
    snprintf(key, sizeof(key), "%s:unused:0", link->options->prefix);
    link_send_words(link,
                    by_hello ? (const char *[]){"HELLO", "2", NULL}
                             : (const char *[]){"PEXPIRE", key, "1", NULL},
                    on_role, link);
}

bool link_is_to_replica(const struct link *link)
{
    return link->greeting.replica;
}

int64_t link_round_trip(const struct link *link)
{
    return link->round_trip;
}

int64_t link_timeout(const struct link *link)
{
    bool adapts = link->options->timeout_adapts && link->round_trip <= ROUND_TRIP_MAX_MS;

    return MAX(link->options->timeout, adapts ? link->round_trip * 2 : 0);
}

void link_on_push(struct link *link, redis_fn *on_push, void *arg)
{
    link->on_push = on_push;
    link->push_arg = arg;
}

void link_send(struct link *link, const struct buf *command, enum timeout_kind timeout_kind,
               redis_fn *done, void *arg)
{
    pending_add(&link->waiting, command, timeout_kind, done, arg);
    schedule(link);
}

void link_send_words(struct link *link, const char *const *words, redis_fn *done, void *arg)
{
    struct command command = {0};
    struct buf wire = {0};

    while (*words != NULL)
        command_add_text(&command, *words++);
    command_write(&command, &wire);
    link_send(link, &wire, TIMEOUT_LONG, done, arg);
    buf_free(&wire);
}
