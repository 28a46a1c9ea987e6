/* A user's live sessions. */
#ifndef IDMUX_SESSIONS_LIST_H
#define IDMUX_SESSIONS_LIST_H

#include "gateway/sessions/session.h"

/* All borrowed. */
struct session_list {
    struct session **sessions; /* the oldest first */
    size_t count;
    json_t *entries; /* of the user's index, as they were read */
};

/* `list` is NULL if the store has failed. */
typedef void session_list_fn(void *arg, const struct session_list *list);

/* Sessions that release 0.1.0 stored without a grant cannot be found, and are left out. */
void sessions_list(const struct provider *provider, const char *subject, session_list_fn *done,
                   void *arg);

#endif
