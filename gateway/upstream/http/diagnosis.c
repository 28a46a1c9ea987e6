#include "gateway/upstream/http/diagnosis.h"

#include <stdio.h>

#include <openssl/x509.h>

enum { PEER_TEXT_SIZE = 48 };

/* The proxy is named by its variable, since the value may hold a password. */
static const char *name_peer(const struct vendor_connection *connection, char text[PEER_TEXT_SIZE])
{
    if (connection->proxy.variable == NULL)
        return "provider";
    snprintf(text, PEER_TEXT_SIZE, "proxy in %s", connection->proxy.variable);
    return text;
}

void diagnose_look_up(const struct vendor_connection *connection, enum resolve_status status,
                      struct fault *fault)
{
    char peer[PEER_TEXT_SIZE];

    if (status == RESOLVE_TIMED_OUT)
        fault_set(
            fault, FAULT_PROVIDER_TIMEOUT,
            "The DNS look-up of the %s did not end within the timeout. Check this host's name "
            "servers.",
            name_peer(connection, peer));
    else
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The host name of the %s does not resolve. Check the name and this host's DNS.",
                  name_peer(connection, peer));
}

void diagnose_proxy_status(const struct vendor_connection *connection, long status,
                           struct fault *fault)
{
    fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
              "The proxy in %s answered with status %ld instead of passing the request on. %s",
              connection->proxy.variable, status,
              status == 407 ? "Put its user and password in that URL."
                            : "Check its rules, or name the provider in no_proxy.");
}

static void diagnose_certificate(const struct vendor_connection *connection, bool of_proxy,
                                 struct fault *fault)
{
    long verdict = X509_V_OK;

    curl_easy_getinfo(connection->handle,
                      of_proxy ? CURLINFO_PROXY_SSL_VERIFYRESULT : CURLINFO_SSL_VERIFYRESULT,
                      &verdict);

    /* libcurl checks the host name itself, after OpenSSL has accepted the chain. */
    const char *reason = verdict > X509_V_ERR_UNSPECIFIED ? X509_verify_cert_error_string(verdict)
                                                          : "it is for another host";
    if (of_proxy)
        fault_set(fault, FAULT_PROVIDER_ERROR,
                  "The TLS certificate of the proxy in %s is not trusted (%s).",
                  connection->proxy.variable, reason);
    else
        fault_set(fault, FAULT_PROVIDER_ERROR,
                  "The provider's TLS certificate is not trusted (%s). Check its base_url, or give "
                  "its authority as ca_file.",
                  reason);
}

void diagnose_connect(const struct vendor_connection *connection, CURLcode code,
                      struct fault *fault)
{
    char text[PEER_TEXT_SIZE];
    const char *peer = name_peer(connection, text);
    long tunnel_status = 0, error = 0;

    curl_easy_getinfo(connection->handle, CURLINFO_HTTP_CONNECTCODE, &tunnel_status);
    curl_easy_getinfo(connection->handle, CURLINFO_OS_ERRNO, &error);

    /* Until a proxy has opened the tunnel, the vendor has no part in what goes wrong. */
    bool tunnel_is_open = tunnel_status / 100 == 2;
    bool tls_to_proxy = connection->proxy.tls && !tunnel_is_open;

    if (tunnel_status != 0 && !tunnel_is_open)
        diagnose_proxy_status(connection, tunnel_status, fault);
    else if (code == CURLE_PEER_FAILED_VERIFICATION)
        diagnose_certificate(connection, tls_to_proxy, fault);
    else if (code == CURLE_SSL_CONNECT_ERROR) /* This message of libcurl's quotes no URL. */
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The TLS handshake with the %s failed (%.160s).",
                  tls_to_proxy ? peer : "provider", connection->error);
    else if (code == CURLE_OPERATION_TIMEDOUT)
        fault_set(fault, FAULT_PROVIDER_TIMEOUT,
                  "The TCP connection or the TLS handshake with the %s was not made within the "
                  "timeout.",
                  tunnel_is_open ? "provider, behind the proxy," : peer);
    else
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The %s cannot be reached (%s). If this lasts, check %s and the network.", peer,
                  error != 0 ? strerror((int)error) : curl_easy_strerror(code),
                  connection->proxy.variable ? "that variable" : "its base_url");
}

/* libcurl's own message is left out: it may quote the URL, which may hold a secret. */
static const char *why_unreadable(CURLcode code)
{
    switch (code) {
    case CURLE_WRITE_ERROR: /* if the gateway has not caused it, libcurl's decompression has */
        return "data follows the end of its compressed body, as in gzip of several members";
    case CURLE_BAD_CONTENT_ENCODING:
        return "its body cannot be decompressed as its Content-Encoding says";
    case CURLE_OUT_OF_MEMORY: /* a true lack of memory aborts, so this is libcurl's own limit */
        return "its headers are too large";
    default:
        return curl_easy_strerror(code);
    }
}

void diagnose_reply(CURLcode code, const char *excess, struct fault *fault)
{
    switch (code) {
    case CURLE_OPERATION_TIMEDOUT:
        fault_set_code(fault, FAULT_PROVIDER_TIMEOUT);
        break;
    case CURLE_GOT_NOTHING:
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
        fault_set(fault, FAULT_PROVIDER_UNAVAILABLE,
                  "The provider closed the connection without an answer.");
        break;
    default:
        fault_set(fault, FAULT_PROVIDER_ERROR, "The provider's reply cannot be read (%s).",
                  excess ? excess : why_unreadable(code));
    }
}
