/* The readers of the configuration's larger sections. Each reports errors to the document. */
#ifndef IDMUX_CONFIG_SECTIONS_H
#define IDMUX_CONFIG_SECTIONS_H

#include "gateway/config/config.h"
#include "gateway/settings/settings.h"

void read_providers(struct document *document, const struct node *section, struct config *config);

/* Call this after read_providers(), because callers name providers. */
void read_callers(struct document *document, const struct node *section, struct config *config);

void read_redis(struct document *document, const struct node *section, struct config *config);
void read_tls(struct document *document, const struct node *section, struct config *config);

/* Both report a failure against `key` in `section`. */
bool tls_load_identity(struct document *document, const struct node *section, SSL_CTX *context,
                       const char *certificate, const char *key);
bool tls_load_authorities(struct document *document, const struct node *section, const char *key,
                          SSL_CTX *context, const char *path);

#endif
