/*
 * The certificate authorities that vendors and Redis are checked against. They are parsed when the
 * configuration loads, so that no worker has to do it while it connects.
 */
#ifndef IDMUX_CONFIG_TRUST_H
#define IDMUX_CONFIG_TRUST_H

#include <openssl/x509.h>

/*
 * The system's authorities: OpenSSL's default file and folder, or those in SSL_CERT_FILE and
 * SSL_CERT_DIR. They are loaded into `*store` unless they are there already. Returns `*store`.
 */
X509_STORE *trust_system(X509_STORE **store);

/* A new store; or NULL if the text holds no certificate, or a broken one. */
X509_STORE *trust_from_pem(const char *pem);

#endif
