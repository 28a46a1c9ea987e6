#include "gateway/redis/dial.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include <openssl/x509v3.h>

#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/resolver.h"
#include "gateway/base/text.h"

#define UNREACHABLE "it cannot be reached"

/* The link fails its waiting commands much sooner, but still uses an answer that comes late. */
enum { LOOK_UP_MS = 20000 };

struct dial {
    struct addresses addresses;
    char port[8];
    size_t first_address;
    size_t tried;
    bool resolving;
    dialed_fn *done; /* NULL if the dial was freed during its look-up */
    void *arg;
};

/* A socket that may still be connecting; or -1, with errno set. */
static int connect_to(const char *address, const char *port)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV}, *to;

    if (getaddrinfo(address, port, &hints, &to) != 0)
        return -1;

    int fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool failed = fd < 0 || (connect(fd, to->ai_addr, to->ai_addrlen) != 0 && errno != EINPROGRESS);
    int cause = errno;

    freeaddrinfo(to);
    if (failed && fd >= 0)
        close(fd);
    errno = cause;
    return failed ? -1 : fd;
}

int dial_next(struct dial *dial)
{
    int fd = -1;

    while (fd < 0 && dial != NULL && dial->tried < dial->addresses.count) {
        size_t next = (dial->first_address + dial->tried++) % dial->addresses.count;

        fd = connect_to(dial->addresses.text[next], dial->port);
    }
    return fd;
}

static void on_resolved(void *arg, enum resolve_status status, const struct addresses *addresses)
{
    struct dial *dial = arg;
    char error[REDIS_ERROR_SIZE];

    dial->resolving = false;
    if (dial->done == NULL) {
        dial_free(dial);
        return;
    }

    dial->addresses = *addresses;

    int fd = dial_next(dial);
    if (fd >= 0)
        dial->done(dial->arg, fd, NULL);
    else
        dial->done(dial->arg, -1,
                   status == RESOLVE_DONE ? dial_explain(NULL, error)
                                          : "its name does not resolve");
}

struct dial *dial_start(const struct endpoint *endpoint, size_t first_address, dialed_fn *done,
                        void *arg)
{
    struct dial *dial = NEW(struct dial);

    *dial =
        (struct dial){.first_address = first_address, .resolving = true, .done = done, .arg = arg};
    snprintf(dial->port, sizeof(dial->port), "%d", endpoint->port);
    resolver_look_up(endpoint->host, clock_steady() + LOOK_UP_MS, on_resolved, dial);
    return dial;
}

void dial_free(struct dial *dial)
{
    if (dial != NULL && dial->resolving)
        dial->done = NULL;
    else
        mem_free(dial);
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

        if (!host_is_numeric(host) &&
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
    if (options->mode == REDIS_CLUSTER && !host_is_numeric(options->addresses[0].host))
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
                 refused ? "connection refused" : "no reply to the handshake");
    return error;
}

bool dial_is_unreachable(const char *error)
{
    return text_starts(error, UNREACHABLE);
}
