/*
 * A session is a login to the gateway, known by the token that the gateway gave out for it.
 *
 * The session is live while its record exists and its grant, if it has one, exists and lists it.
 * After the login, the record is only ever extended (see extend.h), deleted, or replaced by
 * session_refuse(). So nothing that is written late can bring back a session that has ended.
 */
#ifndef IDMUX_SESSIONS_SESSION_H
#define IDMUX_SESSIONS_SESSION_H

#include "gateway/cache/memory.h"
#include "gateway/sessions/grant_id.h"
#include "gateway/store/store.h"

#define SESSION_PREFIX "idmux_"

enum {
    SESSION_TOKEN_SIZE = sizeof(SESSION_PREFIX) + 43,
    /* The start of a session's hash is the id under which it is listed. */
    SESSION_ID_LENGTH = 32,
    /* Of one user. One more ends the oldest. */
    SESSIONS_MAX = 500,
};

/* The item expires when a copy in memory may no longer be used; the session may last longer. */
struct session {
    struct item item;
    int64_t created_at;
    int64_t expires_at;         /* as far as is known now; a refresh may move it */
    int64_t recheck_at;         /* when a copy in memory has to be read again */
    generation_t generation;    /* of the memory tier when it was read */
    uint64_t app;               /* the provider's fingerprint at the login */
    bool in_format_1;           /* stored by release 0.1.0, and so in no index */
    char hash[TOKEN_HASH_SIZE]; /* of its token */
    struct grant_id grant;

    /* These point into the item. The last two may be empty. */
    const char *provider;
    const char *subject;
    const char *caller;         /* that made the login */
    const char *vendor_session; /* the vendor's own id for the login, such as OpenID's `sid` */
    char texts[];
};

void session_make_token(char token[SESSION_TOKEN_SIZE]);
bool is_session_token(const char *token);

/* NULL if the session's provider is gone, or its name now points at another app. */
const struct provider *session_provider(const struct session *session, const struct config *config);

struct new_session {
    const char *hash;
    const struct provider *provider;
    const char *subject;
    const char *caller;
    const char *vendor_session; /* may be NULL */
    enum grant_kind grant_kind;
    int64_t expires_at;
};

void session_store(const struct new_session *session, stored_fn *done, void *arg);

/* Takes the store's flags. `done` may be NULL. */
void session_delete(const char *hash, unsigned flags, stored_fn *done, void *arg);

/* Makes this replica ask the store about the session before it accepts it again. */
void session_drop_from_memory(const char *hash);

/* Ends a session as deleting it does, but remembers for a day how the vendor refused its user. */
void session_refuse(const char *hash, enum fault_code refusal, stored_fn *done, void *arg);

/*
 * Release 0.1.0 kept no list of the sessions that have no grant. This ends those of one user, by
 * storing a time that they are checked against.
 */
void session_end_unlisted(const struct provider *provider, const char *subject, stored_fn *done,
                          void *arg);

/* A held session as its record alone shows it; or NULL if the record is NULL or malformed. */
struct session *session_decode(const struct record *record);

/* Why this record, which may be NULL, is no session: invalid_user_token, or a stored refusal. */
enum fault_code session_refusal_in(const struct record *record);

#endif
