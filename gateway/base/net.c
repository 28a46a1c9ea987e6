#include "gateway/base/net.h"

#include <arpa/inet.h>
#include <strings.h>

#include <curl/curl.h>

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

bool host_is_numeric(const char *host)
{
    struct in6_addr address;

    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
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
