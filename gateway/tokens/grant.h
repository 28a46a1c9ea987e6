/* The vendor's tokens for a login, or for the app itself, and their stored form. */
#ifndef IDMUX_TOKENS_GRANT_H
#define IDMUX_TOKENS_GRANT_H

#include "gateway/store/store.h"

/* Zeroed, it is empty. A stored grant is changed only under the lock of its key. */
struct grant {
    struct tokens tokens; /* both expiries are known, and a margin short of the vendor's */
    int64_t obtained_at;
    char *login_claims; /* JSON: what the vendor told of the user along with the tokens; or NULL */
    /* Stored before the refresh token is sent. While it is set, the token may have been spent. */
    int64_t refresh_sent_at;

    /* After one has failed, renewals give `failure` without a call until `retry_at`. */
    int64_t retry_at;
    enum fault_code failure;
    bool failure_is_unclear;

    int64_t rejections; /* new tokens in a row that the vendor refused at once */
    json_t *sessions;   /* a user's: when each ends at the latest, by its token's hash; or NULL */
};

/* A vendor's expiry less a margin for the clocks and the time on the wire. */
int64_t expiry_with_margin(int64_t expires_at);

/* Takes the tokens out of a result. The refresh token and the claims stay if no new ones came. */
void grant_take_result(struct grant *grant, struct result *result);

/* Takes what the read that completes a login has learned about its grant. */
void grant_amend(struct grant *grant, const struct result *result);

/* When nothing in it is of use any more. */
int64_t grant_end(const struct grant *grant);

/* Replaces `grant`. False, leaving it empty, if the record is NULL or malformed. */
bool grant_read(struct grant *grant, const struct record *record);

void grant_store(const struct grant *grant, const char *key, unsigned flags, stored_fn *done,
                 void *arg);

/* The same, but only if the stored grant is still the one that was read. */
void grant_store_if(const struct grant *grant, const char *key, const struct version *version,
                    stored_fn *done, void *arg);

void grant_free(struct grant *grant);

/* A new value from a grant's `login_claims`; NULL if that is. */
json_t *grant_parse_claims(const char *text);

#endif
