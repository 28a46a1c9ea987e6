#include "gateway/base/net.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <stdio.h>
#include <strings.h>

#include <curl/curl.h>

#include "gateway/base/loop.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

static bool set_host(struct endpoint *endpoint, const char *host, size_t len)
{
    if (len >= 2 && host[0] == '[' && host[len - 1] == ']') {
        host++;
        len -= 2;
    }
    if (len == 0 || len >= HOST_SIZE)
        return false;

    text_copy(endpoint->host, len + 1, host);
    return text_only(endpoint->host, TEXT_ALNUM ".-_:%");
}

static bool set_port(struct endpoint *endpoint, const char *text)
{
    int64_t port;

    if (!text_to_int(text, &port) || port < 0 || port > 65535)
        return false;
    endpoint->port = (int)port;
    return true;
}

bool endpoint_parse(const char *text, struct endpoint *endpoint)
{
    const char *colon = strrchr(text, ':');

    return colon != NULL && set_host(endpoint, text, (size_t)(colon - text)) &&
           set_port(endpoint, colon + 1);
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->port == b->port && strcasecmp(a->host, b->host) == 0;
}

bool host_is_loopback(const char *host)
{
    struct in_addr v4;
    struct in6_addr v6;

    if (inet_pton(AF_INET, host, &v4) == 1)
        return ntohl(v4.s_addr) >> 24 == 127;
    if (inet_pton(AF_INET6, host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6);
    return strcasecmp(host, "localhost") == 0;
}

struct lookup {
    struct endpoint endpoint;
    struct addrinfo *addresses;
    struct loop *loop;
    resolve_fn *done;
    void *arg;
};

static bool look_up(struct lookup *lookup, int flags)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV | flags};
    char port[8];

    snprintf(port, sizeof(port), "%d", lookup->endpoint.port);
    if (getaddrinfo(lookup->endpoint.host, port, &hints, &lookup->addresses) != 0)
        lookup->addresses = NULL;
    return lookup->addresses != NULL;
}

static void deliver(void *arg)
{
    struct lookup *lookup = arg;

    lookup->done(lookup->arg, lookup->addresses);
    if (lookup->addresses != NULL)
        freeaddrinfo(lookup->addresses);
    mem_free(lookup);
    loop_release();
}

static void *look_up_name(void *arg)
{
    struct lookup *lookup = arg;

    pthread_detach(pthread_self());
    look_up(lookup, 0);
    loop_post(lookup->loop, deliver, lookup);
    return NULL;
}

void endpoint_resolve(const struct endpoint *endpoint, resolve_fn *done, void *arg)
{
    struct lookup *lookup = NEW(struct lookup);
    pthread_t thread;

    *lookup = (struct lookup){.endpoint = *endpoint, .loop = loop_here(), .done = done, .arg = arg};
    loop_hold();
    if (look_up(lookup, AI_NUMERICHOST) || pthread_create(&thread, NULL, look_up_name, lookup) != 0)
        loop_defer(deliver, lookup);
}

/* A copy of one part, or NULL. */
static char *url_part(CURLU *parsed, CURLUPart part, unsigned flags)
{
    char *text = NULL;

    if (curl_url_get(parsed, part, &text, flags) != CURLUE_OK)
        return NULL;

    char *copy = mem_strdup(text);
    curl_free(text);
    return copy;
}

bool url_parse(const char *text, struct url *url)
{
    CURLU *parsed = curl_url();
    bool valid = false;

    *url = (struct url){0};
    if (curl_url_set(parsed, CURLUPART_URL, text, CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK) {
        char *scheme = url_part(parsed, CURLUPART_SCHEME, 0);
        char *host = url_part(parsed, CURLUPART_HOST, 0);
        char *port = url_part(parsed, CURLUPART_PORT, CURLU_DEFAULT_PORT);
        char *given_port = url_part(parsed, CURLUPART_PORT, 0);

        valid = scheme != NULL && host != NULL && set_host(&url->endpoint, host, strlen(host)) &&
                (port == NULL || set_port(&url->endpoint, port));
        if (valid) {
            text_copy(url->scheme, sizeof(url->scheme), scheme);
            url->user = url_part(parsed, CURLUPART_USER, CURLU_URLDECODE);
            url->password = url_part(parsed, CURLUPART_PASSWORD, CURLU_URLDECODE);
            url->path = url_part(parsed, CURLUPART_PATH, 0);
            url->has_port = given_port != NULL;
            url->has_query = strpbrk(text, "?#") != NULL;
        }
        mem_free(scheme);
        mem_free(host);
        mem_free(port);
        mem_free(given_port);
    }
    curl_url_cleanup(parsed);
    return valid;
}

void url_free(struct url *url)
{
    mem_free(url->user);
    mem_free(url->password);
    mem_free(url->path);
}

bool url_is_on_loopback(const char *text)
{
    struct url url;

    if (!url_parse(text, &url))
        return false;
    url_free(&url);
    return host_is_loopback(url.endpoint.host);
}

bool url_is_safe(const char *text, bool allow_http)
{
    return text_starts(text, "https://") ||
           (text_starts(text, "http://") && (allow_http || url_is_on_loopback(text)));
}

bool url_same_origin(const char *a, const char *b)
{
    struct url first, second;
    bool same = false;

    if (!url_parse(a, &first))
        return false;
    if (url_parse(b, &second)) {
        same = text_is(first.scheme, second.scheme) &&
               endpoint_equal(&first.endpoint, &second.endpoint);
        url_free(&second);
    }
    url_free(&first);
    return same;
}

void url_add_param(struct buf *url, const char *name, const char *value)
{
    buf_putc(url, strchr(buf_text(url), '?') ? '&' : '?');
    buf_puts(url, name);
    buf_putc(url, '=');
    percent_encode(url, value);
}

void url_add_int(struct buf *url, const char *name, int64_t value)
{
    url_add_param(url, name, "");
    buf_put_int(url, value);
}
