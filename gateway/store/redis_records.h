/*
 * Reads and writes encrypted records in Redis, also while the encryption keys are being rotated.
 *
 * A store key does not appear in Redis. Its "name" there is a keyed hash (context.h), so it has one
 * name for each encryption key. During a rotation, replicas disagree on which encryption key comes
 * first, and so on which name to write. These rules keep them consistent:
 *
 * - A read gets every name, and takes the record with the latest `written_at`.
 * - A record is written under the first name. An unconditional write then lets the others expire.
 * - A tombstone is written under every name.
 * - The replicas' clocks differ, so a write makes sure that no earlier record has a later date. A
 *   conditional write dates itself after what its read saw. An unconditional one overwrites such a
 *   record under the other names.
 */
#ifndef IDMUX_STORE_REDIS_RECORDS_H
#define IDMUX_STORE_REDIS_RECORDS_H

#include "gateway/store/record.h"

/* A tombstone has to outlast every version that was read before it was written. */
enum { TOMBSTONE_MS = 60000 };

/*
 * The record may be a tombstone. A TIMEOUT_LONG read also copies a record to the first name if that
 * is empty. It reports a missing record or a tombstone only on a primary's word, because a Redis
 * replica may be empty or behind.
 */
void redis_record_get(const char *key, enum timeout_kind timeout_kind, lookup_fn *done, void *arg);

/*
 * If `version` is not NULL, the write ends with STORE_CONFLICT when the first name holds another
 * value than the read saw, or when that read is too old to rely on.
 */
void redis_record_put(const char *key, struct record *record, const struct version *version,
                      enum timeout_kind timeout_kind, stored_fn *done, void *arg);

#endif
