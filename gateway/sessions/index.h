/*
 * The index of a user's logins. It holds no token. It exists so that the user's sessions can be
 * listed and ended, and so that a read by id can find a grant to read with.
 *
 * A login is added before its token is given out, so no live session is missing. An entry may
 * outlast its login, so whoever uses one checks the session or the grant itself. Sessions on the
 * user's shared grant are not in the index, because that grant lists them.
 */
#ifndef IDMUX_SESSIONS_INDEX_H
#define IDMUX_SESSIONS_INDEX_H

#include "gateway/config/config.h"
#include "gateway/store/store.h"

/* All borrowed. */
struct user_logins {
    /* From the hash of each session's token to its entry, the oldest first. Never NULL. */
    json_t *entries;
    bool has_shared_grant;
    json_t *shared_sessions; /* the hashes that it lists, as the keys of an object; may be NULL */
};

/* `logins` is NULL if the store has failed. */
typedef void user_logins_fn(void *arg, const struct user_logins *logins);

/* Here and below, the texts are copied. */
void session_index_read(const struct provider *provider, const char *subject, user_logins_fn *done,
                        void *arg);

/*
 * Applies `changes`, an object whose keys are hashes, and takes the reference. A value is an entry
 * to add, null to remove one, or a time until which one has to last if it is there. `done`, which
 * may be NULL, gets the logins as they are afterwards.
 */
void session_index_update(const struct provider *provider, const char *subject, json_t *changes,
                          user_logins_fn *done, void *arg);

/* A new entry. `breadth` counts the fields that the login showed of its user. */
json_t *index_entry_new(int64_t expires_at, int64_t breadth);

int64_t index_entry_breadth(const json_t *entry);

#endif
