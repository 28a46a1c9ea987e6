/* The `tls` section, and the loading of certificates for it and for Redis. */
#include "gateway/config/sections.h"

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
    }
}
