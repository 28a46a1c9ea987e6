#include "gateway/redis/link_connection.h"

#include <errno.h>

#include "gateway/base/log.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { WARNING_PAUSE_MS = 10000 };

const char link_lost[] = "the connection was closed";

/* Logs a failure, but not a repeated one, so that trying dead servers does not flood the log. */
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
    link->drop_reason = NULL;
    stream_close(&link->stream);
    redisReaderFree(link->reader);
    link->reader = NULL;
    buf_free(&link->out);
}

void connection_drop(struct link *link, const char *reason)
{
    char error[sizeof(link->error)];

    text_copy(error, sizeof(error), reason);
    if (reason != link_lost) {
        warn(link, error);
        link->first_address++;
        link->handshake.lacks_hello = false; /* another server may answer next time */
    }
    text_copy(link->error, sizeof(link->error), reason != link_lost ? error : "");

    dial_free(link->dial);
    link->dial = NULL;
    close_stream(link);
    link_enter(link, CLOSED);

    if (link->on_push != NULL)
        link->on_push(link->push_arg, NULL, error);
    if (reason != link_lost)
        pending_fail_all(&link->waiting, error);
    pending_fail_all(&link->sent, reason != link_lost ? error : link_lost);
    link_schedule_flush(link);
}

static void on_ready(evutil_socket_t fd, short what, void *arg);

static void start_handshake(struct link *link, int fd)
{
    stream_open(&link->stream, fd, dial_tls(link->options, link->endpoint.host), on_ready, link);
    link->reader = redisReaderCreate();
    link->state = HANDSHAKING;
    redis_handshake_start(&link->handshake, &link->out);
    stream_watch(&link->stream, true, true);
}

/* Abandons the handshake and starts one at the host's next address. False if there is none. */
static bool try_next_address(struct link *link)
{
    int fd = dial_next(link->dial);

    if (fd < 0)
        return false;
    link->first_address++;
    close_stream(link);
    link_enter(link, HANDSHAKING);
    start_handshake(link, fd);
    return true;
}

void connection_fail(struct link *link, const char *reason)
{
    if (link->state != HANDSHAKING || reason == link_lost) {
        connection_drop(link, reason);
        return;
    }

    if (link->connect_error[0] == '\0' || !dial_is_unreachable(reason))
        text_copy(link->connect_error, sizeof(link->connect_error), reason);
    if (!try_next_address(link))
        connection_drop(link, link->connect_error);
}

/* Some proxies close the connection at HELLO. The link then reconnects and leaves HELLO out. */
static void on_stream_failure(struct link *link)
{
    bool closed_at_hello = link->state == HANDSHAKING && link->handshake.step == HANDSHAKE_HELLO;
    char error[REDIS_ERROR_SIZE];

    link->handshake.lacks_hello |= closed_at_hello;
    connection_fail(link, link->state == READY || closed_at_hello
                              ? link_lost
                              : dial_explain(link->stream.tls, error));
}

void connection_write(struct link *link)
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

static void on_handshake_done(struct link *link)
{
    if (link->error[0] != '\0')
        log_event(LOG_INFO, "Redis at %s:%d answers again", link->endpoint.host,
                  link->endpoint.port);
    link->error[0] = '\0';
    link->quiet_until = 0;
    link->round_trip = clock_steady() - link->state_since;
    dial_free(link->dial);
    link->dial = NULL;
    link_enter(link, READY);
    link_schedule_flush(link);
}

static void continue_handshake(struct link *link, const redisReply *reply)
{
    enum handshake_status status = redis_handshake_take(&link->handshake, reply, &link->out);

    if (status == HANDSHAKE_CONTINUES) {
        if (link->handshake.step == HANDSHAKE_HELLO)
            link_enter(link, HANDSHAKING); /* restart the timeout for the second round trip */
        return;
    }

    if (status == HANDSHAKE_FAILED)
        link->drop_reason = link->handshake.error;
    else if (link->handshake.replica && link->options->mode == REDIS_SENTINEL)
        link->drop_reason = "it is no longer the primary"; /* the sentinel is out of date */
    else if (!link->handshake.replica || !try_next_address(link))
        on_handshake_done(link);
}

/*
 * Hands the reply to the oldest command. The estimate of the round trip falls at once and rises
 * slowly, so that it follows the network's latency and not the server's load.
 */
static void answer_oldest(struct link *link, const redisReply *reply)
{
    int64_t taken = clock_steady() - STAILQ_FIRST(&link->sent)->sent_at;

    link->round_trip = MIN(taken, link->round_trip + (taken - link->round_trip + 3) / 4);
    pending_answer(&link->sent, reply);
}

static void dispatch(struct link *link, const redisReply *reply)
{
    const redisReply *kind = reply_element(reply, 0, REDIS_REPLY_STRING);

    if (link->state == HANDSHAKING)
        continue_handshake(link, reply);
    else if (link->on_push != NULL && kind != NULL && text_is(kind->str, "message"))
        link->on_push(link->push_arg, reply, NULL);
    else if (STAILQ_EMPTY(&link->sent))
        link->drop_reason = "it sent a reply that was not asked for";
    else
        answer_oldest(link, reply);
}

void connection_read(struct link *link)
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
        while (link->drop_reason == NULL) {
            void *reply = NULL;

            if (redisReaderGetReply(link->reader, &reply) != REDIS_OK)
                link->drop_reason = "it does not speak Redis's protocol; check the port and TLS";
            if (reply == NULL)
                break;
            dispatch(link, reply);
            freeReplyObject(reply);
        }
    } while (len == sizeof(data) && link->drop_reason == NULL);

    if (link->drop_reason != NULL)
        connection_fail(link, link->drop_reason);
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;

    connection_read(link);
    if (link->state >= HANDSHAKING)
        connection_write(link);
}

static void on_dialed(void *arg, int fd, const char *error)
{
    struct link *link = arg;

    if (fd < 0) {
        connection_drop(link, error);
        return;
    }

    /* The look-up and the handshake share one timeout, unless the look-up has used it up. */
    if (clock_steady() - link->state_since > link->options->timeout)
        link_enter(link, HANDSHAKING);
    link->connect_error[0] = '\0';
    start_handshake(link, fd);
}

void connection_open(struct link *link)
{
    link_enter(link, RESOLVING);
    link->dial = dial_start(&link->endpoint, link->first_address, on_dialed, link);
}
