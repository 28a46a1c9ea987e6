/* The vendor tokens that are kept for one user, or for the app, and their stored form. */
#ifndef IDMUX_TOKENS_GRANT_H
#define IDMUX_TOKENS_GRANT_H

#include "gateway/store/store.h"

/* Zeroed, it is empty. A stored grant is changed only under the lock of its key. */
struct grant {
    struct tokens tokens; /* both expiries are known, and a margin short of the vendor's */
    int64_t obtained_at;
    /* Written before the refresh token is sent: while it is set, the token may have been spent. */
    int64_t refresh_sent_at;
    int64_t retry_at; /* until then, `failure` stands for a renewal */
    enum fault_code failure;
    int64_t rejections; /* new tokens in a row that the vendor rejected at once */
    json_t *sessions;   /* a user's: the expiry of each, by its token's hash; may be NULL */
};

/* A vendor's expiry less a margin for the clocks and the time on the wire. */
int64_t expiry_with_margin(int64_t expires_at);

/* Takes the tokens out of a result. The refresh token stays if no new one came. */
void grant_take_tokens(struct grant *grant, struct tokens *tokens);

/* When nothing in it is of use any more. */
int64_t grant_end(const struct grant *grant);

/* Replaces `grant`. False, leaving it empty, if the record is NULL or malformed. */
bool grant_read(struct grant *grant, const struct record *record);

void grant_store(const struct grant *grant, const char *key, unsigned flags, stored_fn *done,
                 void *arg);

void grant_free(struct grant *grant);

#endif
