#include "gateway/redis/dial.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include <openssl/x509v3.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define UNREACHABLE "it cannot be reached"

struct address {
    struct sockaddr_storage storage;
    socklen_t len;
};

struct dial {
    struct address *addresses;
    size_t count;
    size_t turn;
    size_t tried;
    bool resolving;
    dialed_fn *done; /* NULL if the dial was freed during its look-up */
    void *arg;
};

int dial_next(struct dial *dial)
{
    while (dial != NULL && dial->tried < dial->count) {
        const struct address *to = &dial->addresses[(dial->turn + dial->tried++) % dial->count];
        int fd = socket(to->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

        if (fd < 0)
            continue;
        if (connect(fd, (const struct sockaddr *)&to->storage, to->len) == 0 ||
            errno == EINPROGRESS)
            return fd;

        int cause = errno;
        close(fd);
        errno = cause;
    }
    return -1;
}

static void on_resolved(void *arg, const struct addrinfo *addresses)
{
    struct dial *dial = arg;
    char error[REDIS_ERROR_SIZE];

    dial->resolving = false;
    if (dial->done == NULL) {
        dial_free(dial);
        return;
    }

    for (const struct addrinfo *each = addresses; each != NULL; each = each->ai_next) {
        dial->addresses = mem_realloc(dial->addresses, (dial->count + 1) * sizeof(struct address));
        memcpy(&dial->addresses[dial->count].storage, each->ai_addr, each->ai_addrlen);
        dial->addresses[dial->count++].len = each->ai_addrlen;
    }

    int fd = dial_next(dial);
    if (fd >= 0)
        dial->done(dial->arg, fd, NULL);
    else
        dial->done(dial->arg, -1,
                   addresses ? dial_explain(NULL, error) : "its name does not resolve");
}

struct dial *dial_start(const struct endpoint *endpoint, size_t turn, dialed_fn *done, void *arg)
{
    struct dial *dial = NEW(struct dial);

    *dial = (struct dial){.turn = turn, .resolving = true, .done = done, .arg = arg};
    endpoint_resolve(endpoint, on_resolved, dial);
    return dial;
}

void dial_free(struct dial *dial)
{
    if (dial != NULL && dial->resolving) {
        dial->done = NULL;
    } else if (dial != NULL) {
        mem_free(dial->addresses);
        mem_free(dial);
    }
}

static bool is_name(const char *host)
{
    struct in6_addr address;

    return inet_pton(AF_INET, host, &address) != 1 && inet_pton(AF_INET6, host, &address) != 1;
}

/* Overrules a mismatch of the IP address, and nothing else, if a configured name matches. */
static int accept_configured_name(int accepted, X509_STORE_CTX *chain)
{
    if (accepted || X509_STORE_CTX_get_error(chain) != X509_V_ERR_IP_ADDRESS_MISMATCH)
        return accepted;

    const SSL *tls = X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx());
    const struct redis_options *options = SSL_get_app_data(tls);

    for (size_t i = 0; i < options->address_count; i++) {
        const char *host = options->addresses[i].host;

        if (is_name(host) &&
            X509_check_host(X509_STORE_CTX_get0_cert(chain), host, 0, 0, NULL) == 1) {
            X509_STORE_CTX_set_error(chain, X509_V_OK);
            return 1;
        }
    }
    return 0;
}

SSL *dial_tls(const struct redis_options *options, const char *host)
{
    if (options->tls == NULL)
        return NULL;

    SSL *tls = SSL_new(options->tls);
    if (tls == NULL)
        abort();
    SSL_set_connect_state(tls);

    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) != 1) {
        SSL_set1_host(tls, host);
        SSL_set_tlsext_host_name(tls, host);
        return tls;
    }

    SSL_set_app_data(tls, options);
    SSL_set_verify(tls, SSL_VERIFY_PEER, accept_configured_name);

    /* A managed Cluster may choose its certificate by the name that is asked for. */
    if (options->mode == REDIS_CLUSTER && is_name(options->addresses[0].host))
        SSL_set_tlsext_host_name(tls, options->addresses[0].host);
    return tls;
}

const char *dial_explain(const SSL *tls, char error[REDIS_ERROR_SIZE])
{
    bool refused = errno == ECONNREFUSED;
    long verdict = tls ? SSL_get_verify_result(tls) : X509_V_OK;
    bool mismatch =
        verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH;

    if (verdict != X509_V_OK)
        snprintf(error, REDIS_ERROR_SIZE, "its certificate is not trusted (%s); %s",
                 X509_verify_cert_error_string(verdict),
                 mismatch ? "address Redis by a name that the certificate lists"
                          : "check redis.ca_file");
    else
        snprintf(error, REDIS_ERROR_SIZE, UNREACHABLE " (%s); check the address and TLS",
                 refused ? "connection refused" : "no greeting");
    return error;
}

bool dial_is_unreachable(const char *error)
{
    return text_starts(error, UNREACHABLE);
}
