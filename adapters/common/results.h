/* Fills a result from the JSON that a vendor has sent. */
#ifndef IDMUX_ADAPTERS_COMMON_RESULTS_H
#define IDMUX_ADAPTERS_COMMON_RESULTS_H

#include "adapters/adapter.h"

/* A provider_error that names the member which is missing or of the wrong type. */
void result_fail_on_member(struct result *result, const char *name);

/* A new user, or NULL with the result's fault set. */
typedef json_t *user_reader(const struct operation *op, json_t *source, struct result *result);

/*
 * Reads the array `name` of `parent` into `users`, with user_unreadable() for each row that
 * `read_user` refuses. False, with a fault, if there is no such array.
 */
bool result_take_users(struct result *result, const struct operation *op, const json_t *parent,
                       const char *name, user_reader *read_user);

/*
 * Sets `total` from the member `name`, or to -1 if that is no count. False, with a fault, if it is
 * an object or an array, since then the reply is not the documented list.
 */
bool result_take_total(struct result *result, const json_t *parent, const char *name);

/* Sets `rows_early` from the number that a page gives its first row. The list's first is `base`. */
void result_take_start(struct result *result, const struct operation *op, const json_t *start,
                       int64_t base);

/*
 * For OP_READ_MANY, once `users` and `total` are set. Marks the result as inconclusive if the reply
 * may have been cut short.
 */
void result_check_coverage(struct result *result);

/* For OP_READ_MANY: drops the result and its fault, so that the engine reads each user by id. */
void result_read_each_by_id(struct result *result);

/* Sets `subject` from an id that was sent as text or as a number, if there is one. */
void result_take_subject(struct result *result, const json_t *parent, const char *name);

#endif
