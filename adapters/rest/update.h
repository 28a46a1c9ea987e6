/*
 * The `update` section. An update takes up to four requests:
 *
 * 1. It reads the user. That shows that the id is this user's own and no alias, that the write will
 *    not create a user, and what has to be merged.
 * 2. It sends the changed fields.
 * 3. It sends the status, where the vendor has a request of its own for that.
 * 4. It reads the user again, unless the last reply held the user, and checks the changes.
 */
#ifndef IDMUX_ADAPTERS_REST_UPDATE_H
#define IDMUX_ADAPTERS_REST_UPDATE_H

#include "adapters/rest/description.h"

/* NULL if the description has no such section. Its `user` must have been compiled. */
const struct update_rules *update_compile(struct compiler *compiler, const struct node *root,
                                          const struct description *description,
                                          struct capabilities *can);

/* The translator of OP_UPDATE. */
bool update_check(const struct operation *op, struct fault *fault);
bool update_build(const struct operation *op, struct vendor_request *request, struct fault *fault);
void update_reply(const struct operation *op, const struct vendor_reply *reply,
                  struct result *result);

#endif
