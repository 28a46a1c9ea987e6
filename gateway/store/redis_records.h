/*
 * Records in Redis.
 *
 * A key has a name under each encryption key, and while keys are being rotated, replicas disagree
 * on which comes first. So a read asks for every name and takes the newest record; a write goes
 * under the first name and lets the others run out; a tombstone goes under all of them.
 * The replicas' clocks differ, so a write also sees to it that no record which was there before it
 * counts as newer.
 */
#ifndef IDMUX_STORE_REDIS_RECORDS_H
#define IDMUX_STORE_REDIS_RECORDS_H

#include "gateway/store/record.h"

/* How long a tombstone has to stay, to outlast every version that was read before it. */
enum { TOMBSTONE_MS = 60000 };

/*
 * The record may be a tombstone. A patient read also moves it to the first name, and finds no
 * record or a tombstone only if a primary says so: a replica may be empty or behind.
 */
void redis_record_get(const char *key, enum timeout_kind timeout_kind, lookup_fn *done, void *arg);

/* `version`, if not NULL, makes it conditional. */
void redis_record_put(const char *key, struct record *record, const struct version *version,
                      enum timeout_kind timeout_kind, stored_fn *done, void *arg);

#endif
