#include "gateway/upstream/http/transfer.h"

#include <strings.h>

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/text.h"
#include "gateway/upstream/http/connection.h"
#include "gateway/upstream/http/diagnosis.h"
#include "gateway/upstream/http/driver.h"

enum {
    HEADERS_MAX = 64 << 10,
    REDIRECTS_MAX = 4,
    /* With many addresses, each still gets this long to connect if the deadline allows. */
    CONNECT_MIN_MS = 1000,
};

struct transfer {
    struct driven driven;
    const struct provider *provider;
    const struct vendor_request *request;
    struct transfer_limits limits;
    transfer_fn *done;
    void *arg;

    struct vendor_connection *connection;
    bool reused;                 /* the connection was open when it was taken */
    struct addresses *addresses; /* NULL until a new socket is needed */
    size_t addresses_tried;
    struct event *timer; /* for connecting, and then for the reply */

    struct curl_slist *header_list;
    struct buf headers; /* of the reply, as struct vendor_reply has them */
    struct buf body;
    const char *excess; /* which of our limits the reply has passed, if any */
    int redirects;
    int64_t sent_at; /* 0 until the request starts to leave */
    struct fault fault;
};

/* Returning 0 ends the exchange with CURLE_WRITE_ERROR. */
static size_t on_body(char *data, size_t one, size_t len, void *arg)
{
    struct transfer *transfer = arg;

    /* This counts bytes after decompression. */
    if (transfer->body.len + len > (size_t)transfer->provider->max_reply) {
        transfer->excess = "it is larger than max_reply";
        return 0;
    }
    buf_add(&transfer->body, data, len);
    return len;
}

/*
 * Some servers put a character set or "none" in Content-Encoding, and send the body plain. libcurl
 * fails on a coding that it does not know, but reads this option only when the body arrives.
 */
static void note_content_encoding(struct transfer *transfer, const char *codings)
{
    static const char *const compressions[] = {"gzip", "deflate", "br", "zstd", "compress"};
    long compressed = 0;

    for (size_t i = 0; i < COUNT_OF(compressions); i++)
        compressed |= strcasestr(codings, compressions[i]) != NULL;
    curl_easy_setopt(transfer->connection->handle, CURLOPT_HTTP_CONTENT_DECODING, compressed);
}

static size_t on_header(char *line, size_t one, size_t len, void *arg)
{
    struct transfer *transfer = arg;
    const char *colon = memchr(line, ':', len), *end = line + len;

    if (transfer->headers.len + len > HEADERS_MAX) {
        transfer->excess = "its headers are larger than 64 KiB";
        return 0;
    }

    if (len > 5 && memcmp(line, "HTTP/", 5) == 0) {
        buf_truncate(&transfer->headers, 0); /* those of a 100 or of a proxy's CONNECT */
    } else if (colon != NULL && colon > line && memchr(line, '\0', len) == NULL) {
        const char *value = colon + 1;
        size_t start = transfer->headers.len;

        while (value < end && (*value == ' ' || *value == '\t'))
            value++;
        while (end > value && (unsigned char)end[-1] <= ' ')
            end--;
        buf_add(&transfer->headers, line, (size_t)(colon - line));
        buf_putc(&transfer->headers, '\0');
        buf_add(&transfer->headers, value, (size_t)(end - value));
        buf_putc(&transfer->headers, '\0');

        const char *name = transfer->headers.data + start;
        if (strcasecmp(name, "Content-Encoding") == 0 &&
            strcasecmp(name + strlen(name) + 1, "identity") != 0)
            note_content_encoding(transfer, name + strlen(name) + 1);
    }
    return len;
}

/* libcurl is about to send the request. */
static int on_connected(void *arg, char *peer, char *own, int peer_port, int own_port)
{
    struct transfer *transfer = arg;
    int64_t now = clock_steady();

    transfer->sent_at = now;
    timer_start(transfer->timer, MAX(transfer->limits.deadline - now, transfer->limits.reply_wait));
    return CURL_PREREQFUNC_OK;
}

static void set_request(struct transfer *transfer, const char *method, const char *url,
                        const char *headers, const struct buf *body)
{
    CURL *handle = transfer->connection->handle;
    char *copy = mem_strdup(headers), *rest = copy, *line;
    bool is_get = text_is(method, "GET");

    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_HTTPGET, 1L);
    curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, is_get ? NULL : method);
    if (!is_get) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE, (long)body->len);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, buf_text(body));
    }

    curl_slist_free_all(transfer->header_list);
    transfer->header_list = is_get ? NULL : curl_slist_append(NULL, "Expect:");
    while ((line = strsep(&rest, "\n")) != NULL && line[0] != '\0')
        transfer->header_list = curl_slist_append(transfer->header_list, line);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, transfer->header_list);
    mem_free(copy);
}

/* The time that is left is shared among the addresses, so that a silent one hides no other. */
static void launch(struct transfer *transfer, size_t addresses_left)
{
    int64_t left = transfer->limits.deadline - clock_steady();

    buf_truncate(&transfer->headers, 0);
    buf_truncate(&transfer->body, 0);
    transfer->sent_at = 0;
    curl_easy_setopt(transfer->connection->handle, CURLOPT_HTTP_CONTENT_DECODING, 1L);
    timer_start(transfer->timer,
                MAX(left / (int64_t)addresses_left, MIN(left / 2, CONNECT_MIN_MS)));
    driver_add(&transfer->driven);
}

/* `reply` is NULL for a failure, which is in `transfer->fault`. */
static void finish(struct transfer *transfer, struct vendor_reply *reply)
{
    /* Following redirects has turned the handle's cookies on. */
    if (transfer->connection != NULL && reply != NULL && !transfer->request->follow_redirects)
        connection_release(transfer->connection);
    else if (transfer->connection != NULL)
        connection_close(transfer->connection);

    transfer->done(transfer->arg, reply, reply ? NULL : &transfer->fault);

    event_free(transfer->timer);
    curl_slist_free_all(transfer->header_list);
    buf_free(&transfer->headers);
    buf_free(&transfer->body);
    mem_free(transfer->addresses);
    mem_free(transfer);
}

static void fail(void *transfer)
{
    finish(transfer, NULL);
}

static void try_next_address(struct transfer *transfer)
{
    size_t next = transfer->addresses_tried++;

    transfer->reused = false;
    connection_set_address(transfer->connection, transfer->addresses->text[next]);
    launch(transfer, transfer->addresses->count - next);
}

static void on_resolved(void *arg, enum resolve_status status, const struct addresses *addresses)
{
    struct transfer *transfer = arg;

    if (status != RESOLVE_DONE) {
        diagnose_look_up(transfer->connection, status, &transfer->fault);
        fail(transfer);
        return;
    }
    if (transfer->addresses == NULL)
        transfer->addresses = mem_alloc(sizeof(*addresses));
    *transfer->addresses = *addresses;
    transfer->addresses_tried = 0;
    try_next_address(transfer);
}

static void connect_anew(struct transfer *transfer)
{
    resolver_look_up(transfer->connection->peer.host, transfer->limits.deadline, on_resolved,
                     transfer);
}

/* Nothing has been sent, so even a request that is not repeatable may go to another address. */
static void on_connect_failed(struct transfer *transfer, CURLcode code)
{
    struct vendor_connection *connection = transfer->connection;
    bool in_time = clock_steady() < transfer->limits.deadline;

    resolver_demote(connection->peer.host, connection->address);
    /* An address where nothing listens says less than one with a bad certificate did. */
    if (code != CURLE_COULDNT_CONNECT || transfer->fault.code == FAULT_NONE)
        diagnose_connect(connection, code, &transfer->fault);

    if (in_time && transfer->addresses == NULL)
        connect_anew(transfer);
    else if (in_time && transfer->addresses_tried < transfer->addresses->count)
        try_next_address(transfer);
    else
        fail(transfer);
}

static void on_reply_lost(struct transfer *transfer, CURLcode code)
{
    struct vendor_connection *connection = transfer->connection;

    if (code == CURLE_OPERATION_TIMEDOUT && transfer->reused)
        connection_report_silence(transfer->provider, transfer->sent_at);
    if (!transfer->reused)
        resolver_demote(connection->peer.host, connection->address);

    diagnose_reply(code, transfer->excess, &transfer->fault);
    transfer->fault.unanswered = true;
    fail(transfer);
}

/* The vendor had closed the socket. If the request had left by then, it may have been seen. */
static void on_socket_closed(struct transfer *transfer)
{
    if (transfer->sent_at != 0 && !transfer->request->repeatable) {
        on_reply_lost(transfer, CURLE_GOT_NOTHING);
        return;
    }
    if (transfer->reused)
        connection_report_closed(transfer->connection);
    connect_anew(transfer);
}

static void follow_redirect(struct transfer *transfer, const char *target)
{
    if (++transfer->redirects > REDIRECTS_MAX ||
        !url_same_origin(transfer->request->url.data, target)) {
        fault_set(&transfer->fault, FAULT_PROVIDER_ERROR,
                  "The provider redirects to another origin, or too often. Check its base_url.");
        transfer->fault.unanswered = true;
        fail(transfer);
        return;
    }

    /* The target belongs to the handle, which frees it when it is given a new URL. */
    char *url = mem_strdup(target);
    set_request(transfer, "GET", url, "", NULL);
    mem_free(url);
    if (transfer->connection->is_open)
        launch(transfer, 1);
    else
        connect_anew(transfer);
}

/*
 * On a pooled connection, 408 is a server's farewell to an idle client, and 421 says that the
 * connection was the wrong one. Neither has processed the request (RFC 9110 sections 15.5.9 and
 * 15.5.20).
 */
static bool blames_connection(const struct transfer *transfer, long status)
{
    return (status == 408 || status == 421) && transfer->reused;
}

static void on_reply(struct transfer *transfer)
{
    struct vendor_connection *connection = transfer->connection;
    const char *target = NULL;
    long status = 0;

    curl_easy_getinfo(connection->handle, CURLINFO_RESPONSE_CODE, &status);
    if (transfer->request->follow_redirects)
        curl_easy_getinfo(connection->handle, CURLINFO_REDIRECT_URL, &target);

    if (target != NULL) {
        follow_redirect(transfer, target);
    } else if (status == 407 && connection->proxy.variable != NULL) {
        diagnose_proxy_status(connection, status, &transfer->fault);
        fail(transfer);
    } else if (blames_connection(transfer, status)) {
        connection_drop_socket(connection);
        connect_anew(transfer);
    } else {
        finish(transfer, &(struct vendor_reply){
                             .request = transfer->request,
                             .status = (int)status,
                             .headers = buf_text(&transfer->headers),
                             .body = buf_text(&transfer->body),
                             .body_len = transfer->body.len,
                         });
    }
}

static void on_finished(struct driven *driven, CURLcode code)
{
    struct transfer *transfer = (struct transfer *)driven;

    event_del(transfer->timer);
    if (code == CURLE_OK)
        on_reply(transfer);
    else if (transfer->connection->needs_address)
        on_socket_closed(transfer);
    else if (transfer->sent_at == 0)
        on_connect_failed(transfer, code);
    else
        on_reply_lost(transfer, code);
}

static void on_timeout(evutil_socket_t fd, short what, void *arg)
{
    struct transfer *transfer = arg;

    driver_end(&transfer->driven, CURLE_OPERATION_TIMEDOUT);
}

void transfer_start(const struct provider *provider, const struct vendor_request *request,
                    struct transfer_limits limits, transfer_fn *done, void *arg)
{
    struct transfer *transfer = NEW(struct transfer);

    transfer->provider = provider;
    transfer->request = request;
    transfer->limits = limits;
    transfer->done = done;
    transfer->arg = arg;
    transfer->timer = evtimer_new(loop_base(), on_timeout, transfer);
    transfer->connection = connection_take(provider, request, &transfer->fault);
    if (transfer->connection == NULL) {
        loop_defer(fail, transfer);
        return;
    }

    CURL *handle = transfer->connection->handle;
    transfer->driven = (struct driven){handle, on_finished};
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, on_connected);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, transfer);
    if (request->follow_redirects)
        curl_easy_setopt(handle, CURLOPT_COOKIEFILE, "");
    set_request(transfer, request->method, request->url.data, buf_text(&request->headers),
                &request->body);

    transfer->reused = transfer->connection->is_open;
    if (transfer->reused)
        launch(transfer, 1);
    else
        connect_anew(transfer);
}

void transfer_configure(const struct config *config)
{
    connection_pool_configure(config);
}

void transfer_thread_stop(void)
{
    driver_stop();
}
