/*
 * Checks that a write took effect. Some vendors answer 200 to a change that they ignore, so the
 * user that comes back is compared with what was asked for.
 */
#ifndef IDMUX_ADAPTERS_COMMON_WRITTEN_H
#define IDMUX_ADAPTERS_COMMON_WRITTEN_H

#include "adapters/adapter.h"

/*
 * Whether `after` shows every change in the body of `op`, allowing for a vendor's own way to write
 * a value. `before` is the user before the write, or NULL if that was not read.
 */
bool write_took_effect(const struct operation *op, const json_t *before, const json_t *after);

/*
 * Sets a fault that names the fields which `result->user` does not show. Its outcome is unknown
 * unless `unchanged` says that the vendor's record is just as it was.
 */
void result_check_write(struct result *result, const struct operation *op, const json_t *before,
                        bool unchanged);

#endif
