#include "gateway/upstream/http/egress.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <strings.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { PROXY_PORT = 1080, TLS_PROXY_PORT = 443 };

/* The first of these variables that is set and not empty, or NULL. */
static const char *first_set(const char *const *variables)
{
    for (; *variables != NULL; variables++) {
        const char *value = getenv(*variables);

        if (value != NULL && value[0] != '\0')
            break;
    }
    return *variables;
}

/* `pattern` is an address, or a network such as 10.0.0.0/8. It is taken apart. */
static bool is_in_network(int family, const uint8_t *address, char *pattern)
{
    const char *network_text = strsep(&pattern, "/");
    int64_t all_bits = family == AF_INET ? 32 : 128, bits = all_bits;
    uint8_t network[sizeof(struct in6_addr)];

    if (inet_pton(family, network_text, network) != 1 ||
        (pattern != NULL && !text_to_int(pattern, &bits)) || bits < 0 || bits > all_bits)
        return false;

    for (int64_t bit = 0; bit < bits; bit++) {
        if ((address[bit / 8] ^ network[bit / 8]) & (0x80 >> bit % 8))
            return false;
    }
    return true;
}

static size_t length_without_final_dot(const char *name)
{
    size_t len = strlen(name);

    return len > 0 && name[len - 1] == '.' ? len - 1 : len;
}

/* A domain covers itself and every name under it, with or without a leading dot. */
static bool is_in_domain(const char *host, const char *domain)
{
    domain += domain[0] == '.';

    size_t host_len = length_without_final_dot(host), len = length_without_final_dot(domain);

    return len > 0 && len <= host_len && strncasecmp(host + host_len - len, domain, len) == 0 &&
           (len == host_len || host[host_len - len - 1] == '.');
}

bool egress_is_exempt(const char *no_proxy, const char *host)
{
    char *copy = mem_strdup(no_proxy), *rest = copy, *pattern;
    int family = strchr(host, ':') ? AF_INET6 : AF_INET;
    uint8_t address[sizeof(struct in6_addr)];
    bool numeric = inet_pton(family, host, address) == 1;
    bool exempt = text_is(no_proxy, "*");

    while (!exempt && (pattern = strsep(&rest, ", \t")) != NULL)
        exempt = numeric ? is_in_network(family, address, pattern) : is_in_domain(host, pattern);
    mem_free(copy);
    return exempt;
}

static bool read_proxy_url(struct egress_proxy *proxy)
{
    struct buf text = {0};
    struct url url;

    buf_printf(&text, "%s%s", strstr(proxy->url, "://") ? "" : "http://", proxy->url);

    bool valid = url_parse(text.data, &url);
    if (valid) {
        proxy->tls = text_is(url.scheme, "https");
        proxy->endpoint = url.endpoint;
        if (!url.has_port)
            proxy->endpoint.port = proxy->tls ? TLS_PROXY_PORT : PROXY_PORT;
        url_free(&url);
    }
    buf_free(&text);
    return valid;
}

bool egress_choose_proxy(const struct url *target, struct egress_proxy *proxy)
{
    /* HTTP_PROXY is left out on purpose: under CGI a client can set it (CVE-2016-5385). */
    static const char *const for_http[] = {"http_proxy", "all_proxy", "ALL_PROXY", NULL};
    static const char *const for_https[] = {"https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY",
                                            NULL};
    const char *exemptions = first_set((const char *const[]){"no_proxy", "NO_PROXY", NULL});
    const char *host = target->endpoint.host;

    *proxy = (struct egress_proxy){0};
    if (host_is_loopback(host) || (exemptions && egress_is_exempt(getenv(exemptions), host)))
        return true;

    proxy->variable = first_set(text_is(target->scheme, "https") ? for_https : for_http);
    proxy->url = proxy->variable ? getenv(proxy->variable) : NULL;
    return proxy->url == NULL || read_proxy_url(proxy);
}
