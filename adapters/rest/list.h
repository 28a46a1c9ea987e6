/* The `list` and `lookup` sections: listings and their filters. */
#ifndef IDMUX_ADAPTERS_REST_LIST_H
#define IDMUX_ADAPTERS_REST_LIST_H

#include "adapters/rest/description.h"

/* NULL if the description has neither section. It sets the capabilities of listing. */
const struct list_rules *list_compile(struct compiler *compiler, const struct node *root,
                                      const struct user_map *user, struct capabilities *can);

/* Whether users can be listed without a filter. `rules` may be NULL. */
bool list_has_everyone(const struct list_rules *rules);

/* The translator of OP_LIST. */
bool list_check(const struct operation *op, struct fault *fault);
bool list_build(const struct operation *op, struct vendor_request *request, struct fault *fault);
void list_reply(const struct operation *op, const struct vendor_reply *reply,
                struct result *result);

#endif
