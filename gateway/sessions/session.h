/* The gateway's own tokens. An outcome's item is a struct session. */
#ifndef IDMUX_SESSIONS_SESSION_H
#define IDMUX_SESSIONS_SESSION_H

#include "gateway/cache/flight.h"
#include "gateway/config/config.h"
#include "gateway/store/store.h"

#define SESSION_PREFIX "idmux_"

enum { SESSION_TOKEN_SIZE = sizeof(SESSION_PREFIX) + 43 };

/* The item expires when a copy in memory has to be read again; the session may last longer. */
struct session {
    struct item item;
    int64_t expires_at;
    uint64_t app;
    const char *subject; /* within this item */
    char provider[];
};

void session_make_token(char token[SESSION_TOKEN_SIZE]);
bool is_session_token(const char *token);

/* NULL if the session's provider is gone, or its name now points at another app. */
const struct provider *session_provider(const struct session *session, const struct config *config);

/* From memory, held; or NULL, also whenever a logout elsewhere could have gone unheard. */
struct session *session_get_cached(const char *token);

void session_read(const char *token, outcome_fn *done, void *arg);

void session_store(const char *token_hash, const struct provider *provider, const char *subject,
                   int64_t expires_at, stored_fn *done, void *arg);

/* Deletes the sessions whose hashes are the keys of this object, with STORE_RETRY. */
void session_delete_all(json_t *hashes);

/* A held session, or NULL if the record is NULL or malformed. */
struct session *session_decode(const struct record *record);

#endif
