/* The `read` and `read_many` sections: users by id. */
#ifndef IDMUX_ADAPTERS_REST_READ_H
#define IDMUX_ADAPTERS_REST_READ_H

#include "adapters/rest/description.h"

void read_compile(struct compiler *compiler, const struct node *node, const struct node *headers,
                  struct read_rules *rules);

/* NULL if `node` is, or after reporting a mistake. The caller frees it with regfree(). */
regex_t *read_compile_pattern(struct document *document, const struct node *node);

/* NULL if `node` is. */
const struct rest_endpoint *read_many_compile(struct compiler *compiler, const struct node *node,
                                              const struct node *headers, struct capabilities *can);

/* Builds a whole request that changes nothing, credentials included. */
bool read_build_request(const struct rest_endpoint *endpoint, const struct operation *op,
                        const struct arguments *arguments, struct vendor_request *request,
                        struct fault *fault);

/*
 * Sets the result's user from the reply to a read of `op->subject`, and returns the vendor's record
 * of that user, borrowed from the reply. NULL if it has set a fault instead.
 */
json_t *read_take_user(const struct read_rules *rules, const struct operation *op,
                       const struct vendor_reply *reply, struct result *result);

/* Sets the result's users, with user_unreadable() for each record that is no user. */
void read_take_users(const struct user_map *map, const json_t *records, struct result *result);

/* The translators of OP_READ, OP_READ_MANY and OP_PROBE. */
bool read_build(const struct operation *op, struct vendor_request *request, struct fault *fault);
void read_reply(const struct operation *op, const struct vendor_reply *reply,
                struct result *result);
bool read_many_build(const struct operation *op, struct vendor_request *request,
                     struct fault *fault);
void read_many_reply(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result);
bool read_probe_build(const struct operation *op, struct vendor_request *request,
                      struct fault *fault);
void read_probe_reply(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

#endif
