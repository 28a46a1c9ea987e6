/*
 * A worker's client connections, from the first byte to the close.
 *
 * A connection has at most one request in progress, which is its `exchange`. Pipelined requests
 * wait in `in`, so replies leave in order. The handler may call http_respond() before it returns,
 * as on a cache hit, or later.
 *
 * Every event ends in advance(), which parses buffered input, writes pending output, and then
 * closes the connection or chooses its next deadline and the events to wait for. There are no
 * timers for single connections: on_sweep() checks all deadlines ten times a second.
 *
 * A request is never cancelled. If the client leaves while the handler has the request, the socket
 * is closed at once, but the connection is freed only by http_respond().
 *
 * Memory is bounded by limits.connections (overflow.h), by limits.buffers (account_buffers()), and
 * by a limit on concurrent TLS handshakes (handshake.h).
 */
#include "gateway/http/server.h"

#include <arpa/inet.h>
#include <sys/queue.h>
#include <unistd.h>

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/stream.h"
#include "gateway/http/handshake.h"
#include "gateway/http/overflow.h"
#include "gateway/http/parser.h"

enum {
    SWEEP_PERIOD_MS = 100,
    /* Closing with unread input resets the connection, which can destroy the reply on its way. */
    LINGER_MS = 2000,
    /* A request may be on its way just as the process is told to stop. */
    DRAIN_IDLE_MS = 200,
    OUTPUT_HIGH = 64 << 10,  /* replies are sent before more pipelined requests are taken */
    SMALL_REQUEST = 4 << 10, /* is let in even when limits.buffers is used up */
};

/* One request, from its first byte to its reply. An idle connection has none. */
struct exchange {
    struct parser parser; /* must be first: http_respond() casts the request */
    struct connection *connection;
    bool in_handler; /* the handler was called, and has not responded yet */
    bool deferred;   /* the handler returned without responding */
};

struct connection {
    LIST_ENTRY(connection) entry;
    struct stream stream;
    struct tls_handshake handshake;
    struct overflow overflow;
    struct exchange *exchange;
    struct buf in; /* read, and not yet parsed */
    struct buf out;
    size_t out_sent;
    size_t accounted; /* bytes counted against limits.buffers */
    int64_t deadline;
    bool closing;   /* takes no more requests */
    bool lingering; /* has sent its last byte */
    bool read_ended;
    char peer[INET6_ADDRSTRLEN];
};

/* Of all connections, only the admitted ones count against limits.connections. */
static _Atomic int64_t connection_count, admitted_count, buffered_bytes;

static _Thread_local struct {
    http_handler *handler;
    const struct config *config;
    LIST_HEAD(, connection) connections;
    struct event *sweeper;
    bool draining;
    /*
     * Most requests arrive whole and are answered at once. Reusing these spares them all
     * allocation.
     */
    struct exchange *spare;
    struct buf spare_out;
} server;

static const struct limits *limits(void)
{
    return &server.config->limits;
}

static struct exchange *exchange_of(struct connection *c)
{
    if (c->exchange == NULL) {
        c->exchange = server.spare ? server.spare : NEW(struct exchange);
        server.spare = NULL;
        c->exchange->connection = c;
        c->deadline = 0;
    }
    return c->exchange;
}

static void exchange_free(struct exchange *exchange)
{
    if (exchange != NULL)
        parser_free(&exchange->parser);
    mem_free(exchange);
}

static void exchange_end(struct connection *c)
{
    struct exchange *exchange = c->exchange;

    c->exchange = NULL;
    c->deadline = 0;
    if (server.spare != NULL) {
        exchange_free(exchange);
        return;
    }
    parser_reset(&exchange->parser);
    exchange->in_handler = exchange->deferred = false;
    server.spare = exchange;
}

static bool is_in_handler(const struct connection *c)
{
    return c->exchange != NULL && c->exchange->in_handler;
}

static bool is_over_limit(const struct connection *c)
{
    return c->overflow.queue != NULL;
}

/* Updates the process-wide count of buffered bytes. False if this connection exceeds the limit. */
static bool account_buffers(struct connection *c)
{
    size_t held = c->in.cap + c->out.cap, received = c->in.len;

    if (c->exchange != NULL) {
        const struct parser *parser = &c->exchange->parser;

        held += parser->texts.cap + parser->request.body.cap + parser->request.reply_body.cap;
        received += parser->texts.len + parser->request.body.len;
    }
    if (held == c->accounted)
        return true;

    int64_t change = (int64_t)held - (int64_t)c->accounted;
    int64_t total = atomic_fetch_add(&buffered_bytes, change) + change;

    c->accounted = held;
    return change < 0 || received <= SMALL_REQUEST || total <= limits()->buffers;
}

/*
 * If so, a connection with an unsent reply is closed. Its own bytes are left out of the count, so
 * that one large reply can always be sent.
 */
static bool others_fill_buffers(const struct connection *c)
{
    return buffered_bytes - (int64_t)c->accounted > limits()->buffers;
}

/* A request that is being in_handler outlives its socket, and frees the connection when it ends. */
static void connection_close(struct connection *c)
{
    handshake_end(&c->handshake);
    stream_close(&c->stream);
    buf_free(&c->in);
    buf_free(&c->out);
    c->out_sent = 0;
    c->closing = true;
    if (is_in_handler(c))
        return;

    if (c->exchange != NULL)
        exchange_end(c);
    account_buffers(c);
    if (is_over_limit(c))
        overflow_remove(&c->overflow);
    else
        admitted_count--;
    LIST_REMOVE(c, entry);
    mem_free(c);
    connection_count--;
    loop_release();
}

static struct buf *output_of(struct connection *c)
{
    if (c->out.data == NULL) {
        c->out = server.spare_out;
        server.spare_out = (struct buf){0};
    }
    return &c->out;
}

/* False if the socket is broken. */
static bool flush(struct connection *c)
{
    if (c->out.len == 0)
        return true;

    ssize_t written = stream_write(&c->stream, c->out.data + c->out_sent, c->out.len - c->out_sent);
    if (written < 0)
        return false;

    c->out_sent += (size_t)written;
    if (c->out_sent < c->out.len)
        return true;

    c->out_sent = 0;
    if (c->exchange == NULL)
        c->deadline = 0;
    if (server.spare_out.data == NULL && c->out.cap <= (size_t)OUTPUT_HIGH * 2) {
        buf_truncate(&c->out, 0);
        server.spare_out = c->out;
        c->out = (struct buf){0};
    }
    buf_free(&c->out);
    return true;
}

static void dispatch(struct connection *c)
{
    struct exchange *exchange = c->exchange;

    exchange->parser.request.over_limit = is_over_limit(c);
    exchange->parser.request.peer = c->peer;
    exchange->in_handler = true;
    server.handler(&exchange->parser.request);

    if (c->exchange != NULL)
        exchange->deferred = true;
}

static void refuse(struct connection *c, enum fault_code code, const char *detail)
{
    parser_refuse(&exchange_of(c)->parser, code, "%s", detail);
    dispatch(c);
}

static bool takes_requests(const struct connection *c)
{
    return !c->closing && !is_in_handler(c) && c->out.len < OUTPUT_HIGH;
}

/* Handles the requests in `data` until one has to wait. Returns the bytes used. */
static size_t take_requests(struct connection *c, const char *data, size_t len)
{
    size_t used = 0;

    while (used < len && takes_requests(c)) {
        /* Some clients end a body with a line break that its length does not count. */
        if (c->exchange == NULL && (data[used] == '\r' || data[used] == '\n')) {
            used++;
            continue;
        }

        struct parser *parser = &exchange_of(c)->parser;
        used += parser_feed(parser, data + used, len - used, (size_t)limits()->body);
        if (is_over_limit(c) && parser->stage != STAGE_HEAD) {
            /* The head is enough to answer. Do not wait for the body or take another request. */
            parser->stage = MAX(parser->stage, STAGE_DONE);
            parser->persistence = PERSIST_NOT;
        }

        if (parser->stage < STAGE_DONE) {
            if (parser->wants_continue)
                buf_puts(output_of(c), "HTTP/1.1 100 Continue\r\n\r\n");
            parser->wants_continue = false;
            break;
        }
        dispatch(c);
    }
    return used;
}

static void take_buffered(struct connection *c)
{
    buf_consume(&c->in, take_requests(c, c->in.data, c->in.len));
    if (c->in.len == 0 || c->closing)
        buf_free(&c->in);
}

static void set_deadline(struct connection *c)
{
    int64_t allowed = limits()->request_timeout;

    if (c->deadline != 0 || is_in_handler(c))
        return;

    if (c->lingering)
        allowed = server.draining ? DRAIN_IDLE_MS : LINGER_MS;
    else if (c->exchange == NULL && c->out.len == 0)
        allowed = server.draining ? DRAIN_IDLE_MS : limits()->idle_timeout;
    c->deadline = clock_steady() + allowed;
}

/* Makes all possible progress, and then waits for the next event. It may free the connection. */
static void advance(struct connection *c)
{
    for (bool blocked = false; !blocked;) {
        if (c->in.len > 0)
            take_buffered(c);
        if (c->exchange != NULL && takes_requests(c) && !account_buffers(c)) {
            refuse(c, FAULT_OVERLOADED, "Too many large requests are under way (limits.buffers).");
            buf_free(&c->in);
            account_buffers(c); /* now, before the client gets the reply and retries */
        }

        bool held_back = c->out.len >= OUTPUT_HIGH;
        if (!flush(c)) {
            connection_close(c);
            return;
        }
        blocked = !held_back || c->out.len > 0;
    }

    bool unsent = c->out.len > 0;
    if (unsent ? others_fill_buffers(c) : !is_in_handler(c) && c->read_ended) {
        connection_close(c);
        return;
    }
    if (!unsent && c->closing && !c->lingering) {
        stream_shutdown(&c->stream);
        buf_free(&c->in);
        c->lingering = true;
        c->deadline = 0;
    }
    account_buffers(c);
    set_deadline(c);

    /* Reading stays on while a request waits, which costs nothing unless the client pipelines. */
    stream_watch(&c->stream, !c->read_ended && !unsent && (c->in.len == 0 || !is_in_handler(c)),
                 unsent);
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
    struct connection *c = arg;
    char data[STREAM_READ_SIZE];
    bool handshaking = c->handshake.stage != HANDSHAKE_OVER;

    overflow_note_input(&c->overflow);
    if (handshaking && !handshake_may_proceed(&c->handshake, server.config->workers))
        return;

    ssize_t len = c->out.len == 0 ? stream_read(&c->stream, data, sizeof(data)) : 0;
    if (handshaking && SSL_is_init_finished(c->stream.tls))
        handshake_end(&c->handshake);

    /* The client may only have finished sending, so what it has asked for is still answered. */
    c->read_ended |= len < 0;

    if (len > 0) {
        size_t used = c->in.len == 0 ? take_requests(c, data, (size_t)len) : 0;

        if (used < (size_t)len && !c->closing)
            buf_add(&c->in, data + used, (size_t)len - used);
        explicit_bzero(data, (size_t)len);
    }
    advance(c);
}

void http_respond(struct http_request *request, int status)
{
    struct exchange *exchange = (struct exchange *)request;
    struct connection *c = exchange->connection;
    enum persistence persistence = server.draining ? PERSIST_NOT : exchange->parser.persistence;
    bool deferred = exchange->deferred, open = c->stream.event != NULL;

    if (open)
        reply_write(output_of(c), request, status, persistence);
    c->closing |= persistence == PERSIST_NOT;
    exchange_end(c);

    /* A handler that responds at once was called from this connection's code, which carries on. */
    if (!deferred)
        return;

    if (open)
        advance(c);
    else
        connection_close(c);
}

static void on_sweep(evutil_socket_t fd, short what, void *arg)
{
    int64_t now = clock_steady();

    for (struct connection *c = LIST_FIRST(&server.connections), *next; c != NULL; c = next) {
        next = LIST_NEXT(c, entry);
        if (is_in_handler(c) || (now < c->deadline && !handshake_is_stalled(&c->handshake, now)))
            continue;

        if (c->exchange != NULL && c->out.len == 0) {
            refuse(c, FAULT_REQUEST_TIMEOUT,
                   "The request was not sent whole in time (limits.request_timeout).");
            advance(c);
        } else {
            connection_close(c);
        }
    }
}

/* Counts the connection against the limit, if there is room. */
static bool admit(void)
{
    for (int64_t count = admitted_count; count < limits()->connections;) {
        if (atomic_compare_exchange_weak(&admitted_count, &count, count + 1))
            return true;
    }
    return false;
}

/* May free `c`. */
static void adopt_over_limit(struct connection *c)
{
    struct connection *displaced = overflow_add(&c->overflow, c, server.config->workers);

    if (displaced != NULL)
        connection_close(displaced);

    /* Read it now, because connections accepted in the same turn of the loop could displace it. */
    if (recv(c->stream.fd, &(char){0}, 1, MSG_PEEK) > 0)
        on_ready(c->stream.fd, EV_READ, c);
}

void server_adopt(int fd, const struct sockaddr *peer, socklen_t peer_len)
{
    SSL *tls = server.config->tls ? SSL_new(server.config->tls) : NULL;

    if (server.config->tls != NULL && tls == NULL) {
        close(fd);
        return;
    }

    struct connection *c = NEW(struct connection);
    bool admitted = admit();

    connection_count++;
    c->deadline =
        clock_steady() + (tls || !admitted ? limits()->request_timeout : limits()->idle_timeout);
    getnameinfo(peer, peer_len, c->peer, sizeof(c->peer), NULL, 0, NI_NUMERICHOST);
    LIST_INSERT_HEAD(&server.connections, c, entry);
    loop_hold();

    if (tls != NULL) {
        SSL_set_accept_state(tls);
        c->handshake = (struct tls_handshake){.stage = HANDSHAKE_EXPECTED, .stream = &c->stream};
    }
    stream_open(&c->stream, fd, tls, on_ready, c);
    stream_watch(&c->stream, true, false);
    if (!admitted)
        adopt_over_limit(c);
}

void server_start(http_handler *handler)
{
    server.handler = handler;
    server.sweeper = loop_ticker(SWEEP_PERIOD_MS, on_sweep, NULL);
}

void server_configure(const struct config *config)
{
    server.config = config;
}

void server_drain(void)
{
    struct connection *c;

    server.draining = true;
    LIST_FOREACH (c, &server.connections, entry) {
        if (c->exchange == NULL && c->out.len == 0)
            c->deadline = clock_steady() + DRAIN_IDLE_MS;
    }
}

bool server_is_draining(void)
{
    return server.draining;
}

void server_stop(void)
{
    event_free(server.sweeper);
    exchange_free(server.spare);
    buf_free(&server.spare_out);
    parser_thread_stop();
}

int64_t server_connection_count(void)
{
    return connection_count;
}
