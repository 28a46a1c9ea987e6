#include "gateway/upstream/http/connection.h"

#include <stdlib.h>
#include <unistd.h>

#include "gateway/base/clock.h"
#include "gateway/base/loop.h"
#include "gateway/base/registry.h"
#include "gateway/base/text.h"

enum {
    /* After this a connection is replaced, busy or not, so that a name's new address is used. */
    LIFETIME_MS = 60000,
    /*
     * A server may close an idle connection just as a request leaves, and nobody can tell whether
     * it saw the request. So one that must not be sent twice takes only a connection that has been
     * idle for less than any usual keep-alive timeout.
     */
    ONCE_ONLY_IDLE_MS = 900,
    /* Where even those get closed, such requests take new connections for this long. */
    ONCE_ONLY_CAUTION_MS = 600000,
    IDLE_MAX = 128, /* for each provider on each worker */
    SWEEP_PERIOD_MS = 1000,
    /* libcurl allocates these for every exchange, and they are wiped when it frees them. */
    TRANSFER_BUFFER_SIZE = 16 << 10,
};

/* What any worker has learnt of a provider's connections. Times are on the steady clock. */
struct experience {
    _Atomic int64_t silent_since;
    _Atomic int64_t cautious_until;
};

static _Thread_local struct {
    const struct config *config;
    struct event *sweeper;
    struct idle_list {
        TAILQ_HEAD(, vendor_connection) connections; /* the most recently used first */
        size_t count;
    } idle[2 * PROVIDERS_MAX]; /* by index, which each provider's `login:` has too */
} pool;

static struct experience *experience_of(const struct provider *provider)
{
    static struct registry experiences = {.size = sizeof(struct experience)};

    return registry_get(&experiences, provider->name);
}

static int on_socket_opened(void *arg, curl_socket_t fd, curlsocktype purpose)
{
    struct vendor_connection *connection = arg;

    if (!connection->may_open) {
        connection->needs_address = true;
        return CURL_SOCKOPT_ERROR;
    }
    connection->may_open = false;
    connection->is_open = true;
    connection->tls_layers = 0;
    return CURL_SOCKOPT_OK;
}

static int close_socket(void *arg, curl_socket_t fd)
{
    struct vendor_connection *connection = arg;

    connection->is_open = false;
    return close(fd);
}

/* libcurl would parse the authorities anew for each connection, and block the loop meanwhile. */
static CURLcode set_up_tls(CURL *handle, void *context, void *arg)
{
    struct vendor_connection *connection = arg;
    const struct provider *provider = connection->provider;
    bool to_proxy = connection->proxy.tls && connection->tls_layers++ == 0;

    SSL_CTX_set1_verify_cert_store(context,
                                   to_proxy ? provider->config->system_trust : provider->trust);
    /* Many servers end a reply that has no length by closing, and send no close_notify. */
    SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF);
    return CURLE_OK;
}

/* The socket, its address and its TLS session live in a share that no other handle has. */
void connection_drop_socket(struct vendor_connection *connection)
{
    CURLSH *share = curl_share_init();

    if (share == NULL)
        abort();
    curl_share_setopt(share, CURLSHOPT_SHARE, CURL_LOCK_DATA_CONNECT);
    curl_share_setopt(share, CURLSHOPT_SHARE, CURL_LOCK_DATA_DNS);
    curl_share_setopt(share, CURLSHOPT_SHARE, CURL_LOCK_DATA_SSL_SESSION);
    curl_easy_setopt(connection->handle, CURLOPT_SHARE, share);
    if (connection->share != NULL)
        curl_share_cleanup(connection->share);
    connection->share = share;
}

static void set_options(struct vendor_connection *connection)
{
    CURL *handle = connection->handle;

    curl_easy_setopt(handle, CURLOPT_SOCKOPTFUNCTION, on_socket_opened);
    curl_easy_setopt(handle, CURLOPT_SOCKOPTDATA, connection);
    curl_easy_setopt(handle, CURLOPT_CLOSESOCKETFUNCTION, close_socket);
    curl_easy_setopt(handle, CURLOPT_CLOSESOCKETDATA, connection);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, connection->error);

    curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(handle, CURLOPT_SSL_CTX_FUNCTION, set_up_tls);
    curl_easy_setopt(handle, CURLOPT_SSL_CTX_DATA, connection);
    curl_easy_setopt(handle, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(handle, CURLOPT_PROXY_CAINFO, NULL);
    curl_easy_setopt(handle, CURLOPT_PROXY_CAPATH, NULL);

    /* The empty texts keep libcurl from reading the environment. */
    curl_easy_setopt(handle, CURLOPT_PROXY, connection->proxy.url ? connection->proxy.url : "");
    curl_easy_setopt(handle, CURLOPT_NOPROXY, "");

    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, (long)TRANSFER_BUFFER_SIZE);
    curl_easy_setopt(handle, CURLOPT_UPLOAD_BUFFERSIZE, (long)TRANSFER_BUFFER_SIZE);
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "idmux/" IDMUX_VERSION);
    curl_easy_setopt(handle, CURLOPT_ACCEPT_ENCODING, "gzip");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    /* For a socks5:// proxy libcurl resolves a name itself, and would wait for that thread. */
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L);
}

/* The length of the scheme, host and port at the start of a URL. */
static size_t origin_length(const char *url)
{
    const char *host = strstr(url, "://") + strlen("://");

    return (size_t)(host - url) + strcspn(host, "/?#");
}

static struct vendor_connection *connection_new(const struct provider *provider, const char *text,
                                                struct fault *fault)
{
    struct egress_proxy proxy;
    struct url url;

    if (!url_parse(text, &url)) {
        fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The provider names an endpoint that is not a valid URL.");
        return NULL;
    }
    url_free(&url);
    if (!egress_choose_proxy(&url, &proxy)) {
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The gateway's environment variable %s is not the URL of a proxy.",
                  proxy.variable);
        return NULL;
    }

    struct vendor_connection *connection = NEW(struct vendor_connection);
    connection->handle = curl_easy_init();
    if (connection->handle == NULL)
        abort();

    connection->provider = provider;
    connection->origin = mem_strndup(text, origin_length(text));
    connection->proxy = proxy;
    connection->peer = proxy.variable ? proxy.endpoint : url.endpoint;
    connection_drop_socket(connection);
    set_options(connection);
    return connection;
}

void connection_close(struct vendor_connection *connection)
{
    curl_easy_cleanup(connection->handle);
    curl_share_cleanup(connection->share);
    curl_slist_free_all(connection->address_entry);
    mem_free(connection->origin);
    mem_free(connection);
}

void connection_set_address(struct vendor_connection *connection, const char *address)
{
    const struct endpoint *peer = &connection->peer;
    struct buf entry = {0};

    text_copy(connection->address, sizeof(connection->address), address);
    connection->opened_at = clock_steady();
    connection->may_open = true;
    connection->needs_address = false;
    if (host_is_numeric(peer->host))
        return; /* libcurl needs no help with a numeric host. */

    buf_printf(&entry, strchr(address, ':') ? "%s:%d:[%s]" : "%s:%d:%s", peer->host, peer->port,
               address);
    curl_slist_free_all(connection->address_entry);
    connection->address_entry = curl_slist_append(NULL, entry.data);
    curl_easy_setopt(connection->handle, CURLOPT_RESOLVE, connection->address_entry);
    buf_free(&entry);
}

static void remove_idle(struct vendor_connection *connection)
{
    struct idle_list *idle = &pool.idle[connection->provider->index];

    TAILQ_REMOVE(&idle->connections, connection, entry);
    idle->count--;
}

static bool is_worn_out(const struct vendor_connection *connection, int64_t now)
{
    return now - connection->opened_at >= LIFETIME_MS ||
           connection->idle_since <= experience_of(connection->provider)->silent_since;
}

static void close_idle(bool all)
{
    int64_t now = clock_steady();

    for (struct idle_list *idle = pool.idle; idle < pool.idle + COUNT_OF(pool.idle); idle++) {
        for (struct vendor_connection *each = TAILQ_FIRST(&idle->connections), *next; each != NULL;
             each = next) {
            next = TAILQ_NEXT(each, entry);
            if (all || is_worn_out(each, now)) {
                remove_idle(each);
                connection_close(each);
            }
        }
    }
}

static void on_sweep(evutil_socket_t fd, short what, void *arg)
{
    close_idle(false);
}

void connection_pool_configure(const struct config *config)
{
    close_idle(true);
    for (size_t i = 0; i < COUNT_OF(pool.idle); i++)
        TAILQ_INIT(&pool.idle[i].connections);

    if (pool.sweeper != NULL)
        event_free(pool.sweeper);
    pool.sweeper = config ? loop_ticker(SWEEP_PERIOD_MS, on_sweep, NULL) : NULL;
    pool.config = config;
}

static bool suits(const struct vendor_connection *connection, const struct vendor_request *request,
                  int64_t now)
{
    size_t len = origin_length(request->url.data);

    if (strncmp(connection->origin, request->url.data, len) != 0 ||
        connection->origin[len] != '\0' || is_worn_out(connection, now))
        return false;
    return request->repeatable || !connection->is_open ||
           (now - connection->idle_since < ONCE_ONLY_IDLE_MS &&
            now >= experience_of(connection->provider)->cautious_until);
}

struct vendor_connection *connection_take(const struct provider *provider,
                                          const struct vendor_request *request, struct fault *fault)
{
    struct vendor_connection *connection;
    int64_t now = clock_steady();

    if (provider->config != pool.config)
        return connection_new(provider, request->url.data, fault);

    TAILQ_FOREACH (connection, &pool.idle[provider->index].connections, entry) {
        if (suits(connection, request, now)) {
            remove_idle(connection);
            return connection;
        }
    }
    return connection_new(provider, request->url.data, fault);
}

void connection_release(struct vendor_connection *connection)
{
    struct idle_list *idle = &pool.idle[connection->provider->index];

    /* A handle remembers its last URL, and an old configuration's secrets must not linger. */
    if (connection->provider->config != pool.config || idle->count == IDLE_MAX) {
        connection_close(connection);
        return;
    }

    /* One that the vendor has closed is kept for its TLS session, behind those that are open. */
    connection->idle_since = clock_steady();
    if (connection->is_open)
        TAILQ_INSERT_HEAD(&idle->connections, connection, entry);
    else
        TAILQ_INSERT_TAIL(&idle->connections, connection, entry);
    idle->count++;
}

void connection_report_silence(const struct provider *provider, int64_t sent_at)
{
    struct experience *experience = experience_of(provider);

    if (sent_at > experience->silent_since)
        experience->silent_since = sent_at;
}

void connection_report_closed(const struct vendor_connection *connection)
{
    int64_t now = clock_steady();

    if (now - connection->idle_since < ONCE_ONLY_IDLE_MS)
        experience_of(connection->provider)->cautious_until = now + ONCE_ONLY_CAUTION_MS;
}
