/* What the store keeps under a key, and the callbacks that it is read and written with. */
#ifndef IDMUX_STORE_RECORD_H
#define IDMUX_STORE_RECORD_H

#include "gateway/base/keyring.h"
#include "gateway/cache/table.h"
#include "gateway/redis/link.h"

/* A record without data is a tombstone, which says that any earlier record is deleted. */
struct record {
    struct item item;
    int64_t written_at;
    size_t len;
    char data[]; /* followed by a NUL */
};

/*
 * Identifies the value that a read saw in Redis, so that a write can be conditional on it. Values
 * end with their authentication tag, which differs for every write, so `ending` serves as the id.
 */
struct version {
    int64_t seen_at; /* steady clock; 0 if the read failed */
    int64_t newest;  /* the latest written_at under any of the key's names */
    bool present;
    size_t len;
    uint8_t ending[SEAL_TAG_SIZE];
};

struct lookup {
    struct record *record; /* borrowed; NULL if there is none */
    bool failed;           /* Redis gave no answer, so a NULL record means nothing */
    struct version version;
};

enum store_status { STORE_DONE, STORE_CONFLICT, STORE_FAILED };

typedef void lookup_fn(void *arg, const struct lookup *lookup);
typedef void stored_fn(void *arg, enum store_status status);

/* Returns a held record whose `written_at` is now. */
struct record *record_new(const void *data, size_t len, int64_t expires_at);

/* Encrypts the record, and appends the value to store in Redis. */
void record_seal(const struct record *record, const struct keyring *ring, const char *key,
                 struct buf *out);

/*
 * Decrypts a value into a held record, which may have expired. Returns NULL unless `value` was
 * encrypted for this key.
 */
struct record *record_open(const struct keyring *ring, const char *key, const char *value,
                           size_t len);

#endif
