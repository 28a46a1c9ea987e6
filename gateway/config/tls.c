/* The `tls` section, and the loading of certificates for it and for Redis. */
#include "gateway/config/sections.h"

#include "gateway/base/clock.h"
#include "gateway/base/stream.h"

struct tls_files {
    const char *certificate;
    const char *key;
    const char *client_ca;
};

static const struct setting tls_settings[] = {
    {SETTING(struct tls_files, certificate, SETTING_FILE), .flags = SETTING_REQUIRED},
    {SETTING(struct tls_files, key, SETTING_FILE), .flags = SETTING_REQUIRED},
    {SETTING(struct tls_files, client_ca, SETTING_FILE)},
    {0},
};

/* Left alone, OpenSSL would stop and ask the terminal. */
static int no_passphrase(char *buffer, int size, int writing, void *arg)
{
    return -1;
}

bool tls_load_identity(struct document *document, const struct node *section, SSL_CTX *context,
                       const char *certificate, const char *key)
{
    SSL_CTX_set_default_passwd_cb(context, no_passphrase);

    if (SSL_CTX_use_certificate_chain_file(context, certificate) != 1)
        return document_error(document, section, "certificate", "not a usable PEM certificate (%s)",
                              tls_error_text());
    if (SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return document_error(document, section, "key",
                              "not the unencrypted PEM key that matches the certificate (%s)",
                              tls_error_text());
    return true;
}

bool tls_load_authorities(struct document *document, const struct node *section, const char *key,
                          SSL_CTX *context, const char *path)
{
    return SSL_CTX_load_verify_file(context, path) == 1 ||
           document_error(document, section, key, "holds no PEM certificate (%s)",
                          tls_error_text());
}

/* OpenSSL's own check, by the clock that session tickets are checked by. */
static int verify_chain(X509_STORE_CTX *verification, void *arg)
{
    X509_STORE_CTX_set_time(verification, 0, (time_t)(clock_wall() / 1000));
    return X509_verify_cert(verification);
}

/* When the first of these certificates expires, or 0 if that cannot be told. */
static int64_t chain_expiry(const STACK_OF(X509) * chain)
{
    int64_t earliest = chain != NULL ? TIME_MAX : 0;

    for (int i = 0; i < sk_X509_num(chain); i++) {
        struct tm end;

        if (ASN1_TIME_to_tm(X509_get0_notAfter(sk_X509_value(chain, i)), &end) != 1)
            return 0;
        earliest = MIN(earliest, SECONDS(timegm(&end)));
    }
    return earliest;
}

/*
 * A client that resumes a session shows no certificate, and OpenSSL checks none. So each ticket
 * carries the expiry of the chain that was verified. A resumed session has no chain, and hands the
 * expiry that it came with on to its new tickets.
 */
static int stamp_ticket(SSL *tls, void *arg)
{
    if (SSL_session_reused(tls))
        return 1;

    int64_t expiry = chain_expiry(SSL_get0_verified_chain(tls));
    return SSL_SESSION_set1_ticket_appdata(SSL_get_session(tls), &expiry, sizeof(expiry));
}

/* A ticket that is ignored leads to a full handshake, where the client may show a newer chain. */
static SSL_TICKET_RETURN check_ticket(SSL *tls, SSL_SESSION *session, const unsigned char *key_name,
                                      size_t key_name_len, SSL_TICKET_STATUS status, void *arg)
{
    int64_t expiry = 0;
    void *stamp;
    size_t len;

    if ((status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW) &&
        SSL_SESSION_get0_ticket_appdata(session, &stamp, &len) == 1 && len == sizeof(expiry))
        memcpy(&expiry, stamp, len);

    if (clock_wall() >= expiry)
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

void read_tls(struct document *document, const struct node *section, struct config *config)
{
    static const unsigned char session_context[] = "idmux";
    struct tls_files files = {0};

    if (!settings_read_into(document, section, tls_settings, &files))
        return;

    SSL_CTX *context = config->tls = stream_tls_context(TLS_server_method());
    SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20");
    SSL_CTX_set_session_id_context(context, session_context, sizeof(session_context));
    /* Tickets resume sessions without a cache that clients could fill. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);

    if (!tls_load_identity(document, section, context, files.certificate, files.key))
        return;
    if (files.client_ca != NULL &&
        tls_load_authorities(document, section, "client_ca", context, files.client_ca)) {
        SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(files.client_ca));
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
        SSL_CTX_set_cert_verify_callback(context, verify_chain, NULL);
        SSL_CTX_set_session_ticket_cb(context, stamp_ticket, check_ticket, NULL);
    }
}
