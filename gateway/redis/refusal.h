/* Error replies, put into words for the log and the probe: what to do, and what Redis said. */
#ifndef IDMUX_REDIS_REFUSAL_H
#define IDMUX_REDIS_REFUSAL_H

#include "gateway/redis/options.h"
#include "gateway/redis/protocol.h"

enum { REDIS_ERROR_SIZE = 400 };

/* Why a command is not trusted to a server that is known to be a replica. */
extern const char refusal_of_replica[];

/* Whether the server refuses a write because it is a replica. `reply` may be NULL. */
bool refusal_is_read_only(const redisReply *reply);

/* The quotation stops short of any configured password. Returns `out`. */
const char *refusal_explain(const redisReply *reply, const struct redis_options *options,
                            char out[REDIS_ERROR_SIZE]);

/* The same for a reply to AUTH, which may repeat a mere part of `password`. */
const char *refusal_explain_login(const redisReply *reply, const char *password,
                                  char out[REDIS_ERROR_SIZE]);

#endif
