#ifndef IDMUX_API_WRITE_H
#define IDMUX_API_WRITE_H

#include "gateway/api/visit.h"
#include "gateway/upstream/call.h"

/* Carries `op` out on the visit's user. Ends the visit if that fails; else `done` has to. */
void write_user(struct visit *visit, struct operation op,
                void (*done)(struct visit *visit, struct result *result));

#endif
