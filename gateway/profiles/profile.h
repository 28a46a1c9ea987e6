/*
 * A profile is what is known of one user: the reply's JSON, ready to send, or the vendor's refusal.
 * Its members are indexed, so that even a caller with few fields is served without parsing JSON.
 */
#ifndef IDMUX_PROFILES_PROFILE_H
#define IDMUX_PROFILES_PROFILE_H

#include "gateway/cache/memory.h"
#include "gateway/config/config.h"

/* The item expires when it may no longer be served even as stale. */
struct profile {
    struct item item;
    uint64_t fingerprint; /* the provider's cache_fingerprint */
    int64_t fetched_at;
    int64_t fresh_until;
    generation_t generation; /* of the memory tier when it was fetched */
    uint32_t json_len;
    uint8_t member_count;
    uint8_t refusal;       /* enum fault_code */
    bool inactive;         /* `status` is there, and is not `active` */
    bool email_unverified; /* the vendor says so */

    /* Aligned away from the members above, which a compiler may read as one word. */
    _Alignas(8) atomic_bool refreshing;
    uint32_t members[]; /* the index, followed by the JSON and the subject */
};

/* These give a held profile that is not fresh yet: see profile_set_lifetime(). */
struct profile *profile_from_user(const struct provider *provider, json_t *user);
struct profile *profile_from_refusal(const struct provider *provider, enum fault_code refusal);

/*
 * Sets the expiries from the provider's settings. `fresh_limit` and `stale_limit` cap them, unless
 * they are 0.
 */
void profile_set_lifetime(struct profile *profile, const struct provider *provider,
                          int64_t fetched_at, int64_t fresh_limit, int64_t stale_limit);

/* Whether the profile was fetched under the current settings, and its TTL has not run out. */
bool profile_is_fresh(const struct profile *profile, const struct provider *provider, int64_t now);

/* For how long after its expiry a profile of this provider may still be needed. */
int64_t profile_stale_time(const struct provider *provider);

const char *profile_subject(const struct profile *profile);
bool profile_equal(const struct profile *a, const struct profile *b);

/* Writes the user as JSON, with only these fields. */
void profile_write(const struct profile *profile, bitset fields, struct buf *out);

/* Writes the user's id as a JSON string. */
void profile_write_id(const struct profile *profile, struct buf *out);

/* The stored form. Decoding gives a held profile, or NULL if it is malformed or was stored under
 * other settings. */
void profile_encode(const struct profile *profile, struct buf *out);
struct profile *profile_decode(const struct provider *provider, const char *data, size_t len,
                               int64_t expires_at);

#endif
