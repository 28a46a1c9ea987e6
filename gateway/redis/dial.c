#include "gateway/redis/dial.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include <openssl/x509v3.h>

#include "gateway/base/mem.h"

struct dial {
    size_t turn;
    dialed_fn *done; /* NULL once abandoned */
    void *arg;
};

static void connect_to_one(const struct dial *dial, const struct addrinfo *addresses)
{
    const struct addrinfo *address = addresses;
    char error[DIAL_ERROR_SIZE];
    size_t count = 1;

    for (const struct addrinfo *each = addresses->ai_next; each != NULL; each = each->ai_next)
        count++;
    for (size_t skip = dial->turn % count; skip > 0 && address->ai_next != NULL; skip--)
        address = address->ai_next;

    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 &&
        (connect(fd, address->ai_addr, address->ai_addrlen) == 0 || errno == EINPROGRESS)) {
        dial->done(dial->arg, fd, NULL);
        return;
    }

    dial_explain(NULL, error);
    if (fd >= 0)
        close(fd);
    dial->done(dial->arg, -1, error);
}

static void on_resolved(void *arg, const struct addrinfo *addresses)
{
    struct dial *dial = arg;

    if (dial->done != NULL && addresses != NULL)
        connect_to_one(dial, addresses);
    else if (dial->done != NULL)
        dial->done(dial->arg, -1, "its name does not resolve");
    mem_free(dial);
}

struct dial *dial_start(const struct endpoint *endpoint, size_t turn, dialed_fn *done, void *arg)
{
    struct dial *dial = NEW(struct dial);

    *dial = (struct dial){turn, done, arg};
    endpoint_resolve(endpoint, on_resolved, dial);
    return dial;
}

void dial_abandon(struct dial *dial)
{
    if (dial != NULL)
        dial->done = NULL;
}

SSL *dial_tls(SSL_CTX *context, const char *host)
{
    if (context == NULL)
        return NULL;

    SSL *tls = SSL_new(context);
    if (tls == NULL)
        abort();
    SSL_set_connect_state(tls);
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) != 1) {
        SSL_set1_host(tls, host);
        SSL_set_tlsext_host_name(tls, host);
    }
    return tls;
}

const char *dial_explain(const SSL *tls, char error[DIAL_ERROR_SIZE])
{
    bool refused = errno == ECONNREFUSED;
    long verdict = tls ? SSL_get_verify_result(tls) : X509_V_OK;

    if (verdict != X509_V_OK)
        snprintf(error, DIAL_ERROR_SIZE, "its certificate is not trusted (%s); check redis.ca_file",
                 X509_verify_cert_error_string(verdict));
    else
        snprintf(error, DIAL_ERROR_SIZE, "it cannot be reached (%s); check the address and TLS",
                 refused ? "connection refused" : "no greeting");
    return error;
}
