#include "gateway/upstream/transfer.h"

#include <pthread.h>
#include <stdlib.h>

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/upstream/driver.h"

enum {
    HEADERS_MAX = 64 << 10,
    REDIRECTS_MAX = 4,
    SPARES_MAX = 128,
    SPARE_BUFFER_MAX = 16 << 10,
    RECEIVE_BUFFER_SIZE = 4 << 10, /* allocated and wiped for every exchange */
    DNS_CACHE_SECONDS = 2,
    /* How long a connection may have idled. A server may be closing an older one just then. */
    IDLE_SECONDS_REPEATABLE = 110,
    IDLE_SECONDS_ONCE_ONLY = 1,
};

struct transfer {
    struct driven driven;
    struct transfer *next_spare;

    const struct provider *provider;
    const struct vendor_request *request;
    int64_t deadline;
    transfer_fn *done;
    void *arg;

    struct curl_slist *header_list;
    struct buf headers; /* of the reply, as struct vendor_reply has them */
    struct buf body;
    int redirects;
    bool sent;
    bool too_large;
};

/* Setting a handle up costs more than a short exchange does, so finished ones are used again. */
static _Thread_local struct transfer *spares;
static _Thread_local size_t spare_count;

static size_t on_body(char *data, size_t one, size_t len, void *arg)
{
    struct transfer *transfer = arg;

    /* This counts bytes after decompression. */
    transfer->too_large = transfer->body.len + len > (size_t)transfer->provider->max_reply;
    if (transfer->too_large)
        return 0;
    buf_add(&transfer->body, data, len);
    return len;
}

static size_t on_header(char *line, size_t one, size_t len, void *arg)
{
    struct transfer *transfer = arg;
    const char *colon = memchr(line, ':', len), *end = line + len;

    transfer->too_large = transfer->headers.len + len > HEADERS_MAX;
    if (transfer->too_large)
        return 0;

    if (len > 5 && memcmp(line, "HTTP/", 5) == 0) {
        buf_truncate(&transfer->headers, 0); /* those of a 100 or of a proxy's CONNECT */
    } else if (colon != NULL && colon > line && memchr(line, '\0', len) == NULL) {
        const char *value = colon + 1;

        while (value < end && (*value == ' ' || *value == '\t'))
            value++;
        while (end > value && (unsigned char)end[-1] <= ' ')
            end--;
        buf_add(&transfer->headers, line, (size_t)(colon - line));
        buf_putc(&transfer->headers, '\0');
        buf_add(&transfer->headers, value, (size_t)(end - value));
        buf_putc(&transfer->headers, '\0');
    }
    return len;
}

/* When a pooled connection dies without a reply, libcurl sends the request again by itself. */
static int on_connected(void *arg, char *peer, char *own, int peer_port, int own_port)
{
    struct transfer *transfer = arg;

    if (transfer->sent && !transfer->request->repeatable)
        return CURL_PREREQFUNC_ABORT;
    transfer->sent = true;
    return CURL_PREREQFUNC_OK;
}

static void on_finished(struct driven *driven, CURLcode code);

static struct transfer *transfer_new(void)
{
    struct transfer *transfer = NEW(struct transfer);
    CURL *handle = curl_easy_init();

    if (handle == NULL)
        abort();
    transfer->driven = (struct driven){handle, on_finished};

    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, on_connected);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, transfer);

    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)RECEIVE_BUFFER_SIZE);
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "idmux/" IDMUX_VERSION);
    curl_easy_setopt(handle, CURLOPT_ACCEPT_ENCODING, "gzip");
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(handle, CURLOPT_DNS_CACHE_TIMEOUT, (long)DNS_CACHE_SECONDS);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    /* Without it, a timeout during a name look-up blocks until the resolver's thread ends. */
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L);
    return transfer;
}

static void transfer_free(struct transfer *transfer)
{
    curl_easy_cleanup(transfer->driven.handle);
    buf_free(&transfer->headers);
    buf_free(&transfer->body);
    mem_free(transfer);
}

static void retire(struct transfer *transfer, bool has_cookies)
{
    curl_slist_free_all(transfer->header_list);
    transfer->header_list = NULL;

    if (has_cookies || spare_count == SPARES_MAX) {
        transfer_free(transfer);
        return;
    }
    if (transfer->body.cap > SPARE_BUFFER_MAX)
        buf_free(&transfer->body);
    buf_truncate(&transfer->body, 0);
    buf_truncate(&transfer->headers, 0);
    transfer->next_spare = spares;
    spares = transfer;
    spare_count++;
}

static const curl_version_info_data *built;

/* Each call rewrites libcurl's one answer. */
static void ask_how_built(void)
{
    built = curl_version_info(CURLVERSION_NOW);
}

static void set_trust(CURL *handle, const struct provider *provider)
{
    static pthread_once_t asked = PTHREAD_ONCE_INIT;
    struct curl_blob own = {(void *)provider->ca_pem, 0, CURL_BLOB_NOCOPY};

    pthread_once(&asked, ask_how_built);
    if (provider->ca_pem != NULL)
        own.len = strlen(provider->ca_pem);

    /* The folder is read as needed; the bundle would be parsed whole, blocking, for each connect.
     */
    curl_easy_setopt(handle, CURLOPT_CAINFO_BLOB, own.data ? &own : NULL);
    curl_easy_setopt(handle, CURLOPT_CAPATH, own.data ? NULL : built->capath);
    curl_easy_setopt(handle, CURLOPT_CAINFO, own.data || built->capath ? NULL : built->cainfo);
}

static void set_headers(struct transfer *transfer, const char *lines, bool has_body)
{
    char *copy = mem_strdup(lines), *rest = copy, *line;

    curl_slist_free_all(transfer->header_list);
    transfer->header_list = has_body ? curl_slist_append(NULL, "Expect:") : NULL;
    while ((line = strsep(&rest, "\n")) != NULL && line[0] != '\0')
        transfer->header_list = curl_slist_append(transfer->header_list, line);
    curl_easy_setopt(transfer->driven.handle, CURLOPT_HTTPHEADER, transfer->header_list);
    mem_free(copy);
}

static void launch(struct transfer *transfer, const char *method, const char *url,
                   const char *headers, const struct buf *body)
{
    CURL *handle = transfer->driven.handle;
    bool is_get = text_is(method, "GET");

    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_HTTPGET, 1L);
    curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, is_get ? NULL : method);
    if (!is_get) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE, (long)body->len);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, buf_text(body));
    }
    set_headers(transfer, headers, !is_get);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, (long)MAX(transfer->deadline - clock_steady(), 1));

    transfer->sent = transfer->too_large = false;
    driver_add(&transfer->driven);
}

/* libcurl's own message is left out: it may quote the URL, which may hold a secret. */
static void explain(const struct transfer *transfer, CURLcode code, struct fault *fault)
{
    switch (code) {
    case CURLE_OPERATION_TIMEDOUT:
        fault_set_code(fault, FAULT_PROVIDER_TIMEOUT);
        break;
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_CONNECT:
    case CURLE_SSL_CONNECT_ERROR:
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider cannot be reached (%s). If this lasts, check its base_url and the "
                  "network.",
                  curl_easy_strerror(code));
        break;
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
        fault_set(fault, FAULT_PROVIDER_ERROR,
                  "The provider's certificate is not trusted, or is for another host. Check its "
                  "base_url, or give its authority as ca_file.");
        break;
    case CURLE_GOT_NOTHING:
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
    case CURLE_HTTP2:
    case CURLE_HTTP2_STREAM:
    case CURLE_ABORTED_BY_CALLBACK:
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider closed the connection without an answer.");
        break;
    default:
        fault_set(fault, FAULT_PROVIDER_ERROR, "The provider's reply cannot be read (%s).",
                  transfer->too_large ? "it is larger than max_reply" : curl_easy_strerror(code));
    }
    fault->unanswered = transfer->sent;
}

/* False if there is a redirect that must not be followed. */
static bool follow(struct transfer *transfer, const char *target)
{
    if (++transfer->redirects > REDIRECTS_MAX ||
        !url_same_origin(transfer->request->url.data, target))
        return false;

    char *url = mem_strdup(target);
    buf_truncate(&transfer->body, 0);
    launch(transfer, "GET", url, "", NULL);
    mem_free(url);
    return true;
}

static void on_finished(struct driven *driven, CURLcode code)
{
    struct transfer *transfer = (struct transfer *)driven;
    bool follows = transfer->request->follow_redirects;
    const char *target = NULL;
    struct fault fault;
    long status = 0;

    if (follows)
        curl_easy_getinfo(driven->handle, CURLINFO_REDIRECT_URL, &target);
    curl_easy_getinfo(driven->handle, CURLINFO_RESPONSE_CODE, &status);

    if (code != CURLE_OK) {
        explain(transfer, code, &fault);
        transfer->done(transfer->arg, NULL, &fault);
    } else if (target == NULL) {
        struct vendor_reply reply = {
            .request = transfer->request,
            .status = (int)status,
            .headers = buf_text(&transfer->headers),
            .body = buf_text(&transfer->body),
            .body_len = transfer->body.len,
        };
        transfer->done(transfer->arg, &reply, NULL);
    } else if (follow(transfer, target)) {
        return;
    } else {
        fault_set(&fault, FAULT_PROVIDER_ERROR,
                  "The provider redirects to another origin, or too often. Check its base_url.");
        transfer->done(transfer->arg, NULL, &fault);
    }
    retire(transfer, follows);
}

void transfer_start(const struct provider *provider, const struct vendor_request *request,
                    int64_t deadline, transfer_fn *done, void *arg)
{
    struct transfer *transfer = spares;

    if (transfer != NULL) {
        spares = transfer->next_spare;
        spare_count--;
    } else {
        transfer = transfer_new();
    }

    CURL *handle = transfer->driven.handle;
    transfer->provider = provider;
    transfer->request = request;
    transfer->deadline = deadline;
    transfer->done = done;
    transfer->arg = arg;

    if (text_starts(request->url.data, "https:"))
        set_trust(handle, provider);
    else /* A spare handle may still point into a configuration that is gone. */
        curl_easy_setopt(handle, CURLOPT_CAINFO_BLOB, NULL);
    if (request->follow_redirects)
        curl_easy_setopt(handle, CURLOPT_COOKIEFILE, "");
    /* NULL leaves it to https_proxy and its kin in the environment. */
    curl_easy_setopt(handle, CURLOPT_PROXY, provider->on_loopback ? "" : NULL);
    curl_easy_setopt(
        handle, CURLOPT_MAXAGE_CONN,
        (long)(request->repeatable ? IDLE_SECONDS_REPEATABLE : IDLE_SECONDS_ONCE_ONLY));

    launch(transfer, request->method, request->url.data, buf_text(&request->headers),
           &request->body);
}

void transfer_drop_spares(void)
{
    while (spares != NULL) {
        struct transfer *transfer = spares;

        spares = transfer->next_spare;
        transfer_free(transfer);
    }
    spare_count = 0;
}

void transfer_thread_stop(void)
{
    transfer_drop_spares();
    driver_stop();
}
