/*
 * A link's two queues of commands, and their timeouts. The socket is in link_connection.c.
 *
 * link_send() only appends to `waiting`. At the end of the loop's turn, on_flush() moves those
 * commands to `sent` and writes them together, or starts to connect. Redis replies in order, so
 * each reply belongs to the head of `sent`.
 *
 * While anything is pending, on_tick() applies two limits:
 *
 * - A TIMEOUT_SHORT command fails after link_timeout(). If it was sent, it keeps its place in
 *   `sent`, so that its late reply is discarded and the connection stays usable.
 * - If the server leaves the link without an answer for a second, or for twice link_timeout() if
 *   that is longer, the connection is dropped and every command fails.
 *
 * A command's callback may call back into the link while a reply is being parsed. So the functions
 * that it may call never close the socket. They set `drop_reason`, and the connection is dropped
 * once the callback has returned.
 */
#include "gateway/redis/link.h"

#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"
#include "gateway/redis/link_connection.h"

enum {
    TICK_MS = 8,
    UNANSWERED_MAX_MS = 1000,
    ROUND_TRIP_MAX_MS = 250, /* the longest round trip that the default timeout adapts to */
    RETRY_PAUSE_MS = 25,     /* between a failure and the next attempt to connect */
    RECONNECT_AGE_MS = 1000, /* link_reconnect() leaves a younger connection alone */
};

static const char too_slow[] = "it does not answer in time";

static bool is_backing_off(const struct link *link, int64_t now)
{
    return link->state == CLOSED && link->error[0] != '\0' &&
           now - link->state_since < RETRY_PAUSE_MS;
}

static void connect_if_due(struct link *link, int64_t now)
{
    if (link->state != CLOSED || STAILQ_EMPTY(&link->waiting) || link->endpoint.port == 0 ||
        is_backing_off(link, now))
        return;

    connection_open(link);
}

/* How long the link has been waiting for its oldest reply, its connection or its endpoint. */
static int64_t time_unanswered(const struct link *link, int64_t now)
{
    const struct pending_command *oldest = STAILQ_FIRST(&link->sent);

    if (link->state == READY)
        return oldest != NULL ? now - oldest->queued_at : 0;
    return link->state != CLOSED || link->endpoint.port == 0 ? now - link->state_since : 0;
}

static void on_flush(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;
    struct pending_command *pending;
    int64_t now = clock_steady(), timeout = link_timeout(link);

    if (link->drop_reason != NULL)
        connection_drop(link, link->drop_reason);

    STAILQ_FOREACH (pending, &link->waiting, next) {
        if (pending->queued_at == 0)
            pending->queued_at = now;
    }

    /* If an earlier command is overdue already, new TIMEOUT_SHORT commands fail at once. */
    if (time_unanswered(link, now) > timeout && link->state >= HANDSHAKING)
        connection_read(link);
    if (time_unanswered(link, now) > timeout || is_backing_off(link, now))
        pending_expire_unsent(&link->waiting, now + 1, too_slow);

    /*
     * The callbacks above may have queued commands. Those have no `queued_at` yet, and stay behind
     * until the next flush has checked them in the same way.
     */
    while (link->state == READY && (pending = STAILQ_FIRST(&link->waiting)) != NULL &&
           pending->queued_at != 0) {
        STAILQ_REMOVE_HEAD(&link->waiting, next);
        buf_add(&link->out, pending->command, pending->len);
        pending->sent_at = now;
        STAILQ_INSERT_TAIL(&link->sent, pending, next);
    }

    if (link->state >= HANDSHAKING)
        connection_write(link);
    connect_if_due(link, now);
    if ((link->state == HANDSHAKING || !link_is_idle(link)) && !evtimer_pending(link->ticker, NULL))
        timer_start(link->ticker, TICK_MS);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct link *link = arg;
    int64_t now = clock_steady(), timeout = link_timeout(link);

    /* This thread may be the one that is late, so read the socket before blaming the server. */
    if (time_unanswered(link, now) > timeout && link->state >= HANDSHAKING)
        connection_read(link);

    if (time_unanswered(link, now) <= MAX(UNANSWERED_MAX_MS, timeout * 2)) {
        pending_expire_sent(&link->sent, now - timeout, too_slow);
        pending_expire_unsent(&link->waiting, now - timeout, too_slow);
    } else if (link->state == RESOLVING) {
        /* The look-up is left running, so that a resolver that is always slow still succeeds. */
        pending_fail_all(&link->waiting, "its name is slow to resolve");
    } else {
        connection_fail(link, link->endpoint.port ? too_slow : link->connect_error);
    }
    link_schedule_flush(link);
}

struct link *link_new(const struct redis_options *options, enum link_role role)
{
    struct link *link = NEW(struct link);

    link->options = options;
    link->handshake =
        (struct redis_handshake){.options = options, .to_sentinel = role == LINK_SENTINEL};
    link_enter(link, CLOSED);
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
    connection_drop(link, link_lost);
    pending_fail_all(&link->waiting, link_lost);
    event_free(link->flusher);
    event_free(link->ticker);
    mem_free(link);
}

void link_set_endpoint(struct link *link, const struct endpoint *endpoint)
{
    if (endpoint_equal(&link->endpoint, endpoint))
        return;

    link->endpoint = *endpoint;
    link->error[0] = '\0';
    link->handshake.lacks_hello = false;
    if (link->state != CLOSED)
        link->drop_reason = link_lost;
    link_schedule_flush(link);
}

const struct endpoint *link_endpoint(const struct link *link)
{
    return &link->endpoint;
}

void link_set_connect_error(struct link *link, const char *error)
{
    text_copy(link->connect_error, sizeof(link->connect_error), error);
}

void link_fail_waiting(struct link *link)
{
    connection_drop(link, link->connect_error);
}

void link_reconnect(struct link *link)
{
    if (link->state == READY && clock_steady() - link->state_since >= RECONNECT_AGE_MS) {
        link->drop_reason = link_lost;
        link_schedule_flush(link);
    }
}

bool link_is_idle(const struct link *link)
{
    return STAILQ_EMPTY(&link->waiting) && STAILQ_EMPTY(&link->sent);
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
    link_schedule_flush(link);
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
