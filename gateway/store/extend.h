/* Puts off a record's expiry, without a lock. */
#ifndef IDMUX_STORE_EXTEND_H
#define IDMUX_STORE_EXTEND_H

#include "gateway/store/store.h"

/*
 * Makes the record last until `expires_at` at least. The write depends on what was read, so it
 * never shortens a record, and never brings back one that was removed meanwhile.
 *
 * If there is no record, one is stored with the text `if_absent`, unless that is NULL. The texts
 * are copied.
 */
void store_extend(const char *key, const char *if_absent, int64_t expires_at, stored_fn *done,
                  void *arg);

#endif
