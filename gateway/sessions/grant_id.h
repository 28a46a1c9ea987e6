/* Which grant a session has, and where that grant and its profile are kept. */
#ifndef IDMUX_SESSIONS_GRANT_ID_H
#define IDMUX_SESSIONS_GRANT_ID_H

#include "gateway/store/keys.h"

enum grant_kind {
    /* The provider reads users with the app's credentials, so a login's tokens are not kept. */
    GRANT_NONE,
    /* The tokens of this login alone. */
    GRANT_OWN,
    /*
     * One grant for all of a user's sessions, with the tokens of the newest login. It is for
     * vendors that keep only one, and it is the only kind that release 0.1.0 knows.
     */
    GRANT_SHARED,
};

struct grant_id {
    enum grant_kind kind;
    char name[TOKEN_HASH_SIZE]; /* the hash of the session's token, or of a shared one's subject */
};

/* Whether the vendor that a provider's logins go to shows users only to their own tokens. */
bool grants_show_users(const struct provider *provider);

/* Whether a provider's logins have grants: it reads users by token, or can revoke. */
bool grants_are_kept(const struct provider *provider);

/* `session_hash` is needed for GRANT_OWN only. */
struct grant_id grant_id_of(enum grant_kind kind, const char *subject, const char *session_hash);

/* The grant's key in the store. Returns its text. */
const char *grant_id_key(const struct grant_id *id, const struct provider *provider,
                         const char *subject, struct key *key);

#endif
