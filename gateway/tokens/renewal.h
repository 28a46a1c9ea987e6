/*
 * Gets a working access token out of a stored grant, and renews the grant when that takes it.
 *
 * Many vendors accept a refresh token only once, and take a second use for theft. Several replicas
 * may need the same grant at the same moment, and any of them may die. Three rules keep a refresh
 * token from being sent twice:
 *
 * - On one replica, requests that need the same grant share one renewal (cache/flight.h).
 * - Across replicas, a renewal takes the grant's lock and then reads the grant again, because the
 *   replica that had the lock before may have done the work.
 * - Before the refresh token is sent, the grant is stored with `refresh_sent_at` set. The vendor's
 *   answer clears it. If no answer comes, or the replica dies, it stays, and the token is never
 *   sent again.
 *
 * A failed renewal stores `retry_at`, so that all replicas pause. New tokens are stored with
 * STORE_RETRY, so that a short outage of Redis does not lose them.
 *
 * This file has the steps that all grants share. What happens when a grant cannot be refreshed
 * differs, and is up to its rules: see app_token.c for the app's own grant, and
 * sessions/user_grant.c for a user's. renewal.c lists the legal changes of state.
 */
#ifndef IDMUX_TOKENS_RENEWAL_H
#define IDMUX_TOKENS_RENEWAL_H

#include "gateway/cache/flight.h"
#include "gateway/store/keys.h"
#include "gateway/tokens/grant.h"

/* What a renewal gives. */
struct access_token {
    struct item item;
    int64_t renew_at; /* from when it should be renewed in the background */
    int64_t grant_ends_at;
    bool has_refresh_token;
    const char *login_claims; /* the grant's, within this item; or NULL */
    atomic_bool renewing;     /* on the copy in memory: that renewal has been started */
    char text[];
};

enum renewal_state {
    RENEWAL_READING,    /* the stored grant, without the lock */
    RENEWAL_LOCKING,    /* waiting for the grant's lock */
    RENEWAL_REREADING,  /* the stored grant, with the lock */
    RENEWAL_MARKING,    /* storing `refresh_sent_at` */
    RENEWAL_REFRESHING, /* the refresh token is with the vendor */
    RENEWAL_OBTAINING,  /* the app only: asking for a new token with its credentials */
    RENEWAL_VERIFYING,  /* a user only: checking that the stored grant is still this one */
    RENEWAL_STORING,    /* the new tokens, or the failure */
    RENEWAL_EXTENDING,  /* a user only: letting the sessions last as long as the new tokens */
    RENEWAL_ENDING,     /* a user only: deleting a dead grant */
    RENEWAL_DONE,
};

struct renewal;

/* Each callback but the last has to go on with the renewal, and in the end finish it. */
struct renewal_rules {
    /* The app can get tokens without a grant. A user has to log in. */
    bool can_start_afresh;
    /* The lock is held, and the grant has no refresh token that may be sent. */
    void (*cannot_refresh)(struct renewal *renewal);
    /* The store has failed before anything was sent to the vendor. */
    void (*store_failed)(struct renewal *renewal);
    /* The call with the refresh token has ended, well or not. */
    void (*refreshed)(struct renewal *renewal, struct result *result);
    /* Optional. New tokens have been stored. */
    void (*stored)(struct renewal *renewal);
    /* This token is about to be handed out. */
    void (*handing_out)(const struct renewal *renewal, struct access_token *token);
};

/* Which grant is meant. A plain value: copy it to keep it. */
struct grant_ref {
    const struct renewal_rules *rules;
    const struct provider *provider;
    struct key key;
    char subject[SUBJECT_MAX + 1]; /* empty for the app */
    char name[TOKEN_HASH_SIZE];    /* a user's only: tells it from their other grants */
};

/*
 * The outcome's item is a struct access_token. `rejected`, if not NULL, is a token that the vendor
 * has just refused. It is renewed only if nobody has replaced it yet.
 */
void renewal_get_token(const struct grant_ref *ref, const char *rejected, outcome_fn *done,
                       void *arg);

/* Renews a token that is past its `renew_at`, with nobody waiting for the outcome. */
void renewal_start_in_background(const struct grant_ref *ref);

/* The time that a renewal may spend on its call to the vendor. */
int64_t renewal_duration(const struct provider *provider);

/* The rest is for the rules. */

struct renewal {
    enum renewal_state state;
    struct grant_ref ref;
    char *rejected;
    bool in_background;

    struct flight *flight; /* NULL once the requests that waited have been answered */
    struct lock *lock;
    struct event *overdue_timer;
    bool store_is_away; /* the app only: it is obtaining a token without the store */

    struct grant grant;
    json_t *login_claims;     /* the grant's, while the refresh is under way */
    enum source source;       /* of the grant's tokens: FROM_VENDOR if this renewal got them */
    int64_t read_obtained_at; /* the grant's `obtained_at` as it was last read from the store */
    struct fault fault;
};

/* Asserts that the change is a legal one. */
void renewal_enter(struct renewal *renewal, enum renewal_state state);

/* Puts the vendor's answer into the grant: the new tokens, or a pause and `renewal->fault`. */
void renewal_record(struct renewal *renewal, struct result *result);

/* Stores the grant with these flags and STORE_RETRY, then finishes. */
void renewal_store(struct renewal *renewal, unsigned flags);

/*
 * Ends the renewal. The waiting requests get the grant's access token if it is usable, whatever
 * went wrong in renewing it. Otherwise they get `renewal->fault`.
 */
void renewal_finish(struct renewal *renewal);

/* The same, with the fault of this code. */
void renewal_fail(struct renewal *renewal, enum fault_code code);

#endif
