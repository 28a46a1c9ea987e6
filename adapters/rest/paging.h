/*
 * The `paging` section of a list.
 *
 * The engine pages by offset or by token. A page number becomes a token of our own making. So does
 * an offset where the engine's own counting would not work: when rows are dropped from the reply,
 * and when the vendor has a ceiling.
 *
 * With such tokens, neither a total nor a short page ends a list by itself. A page that seems to be
 * the last waits in the operation's carry while a second request looks at the page after it.
 */
#ifndef IDMUX_ADAPTERS_REST_PAGING_H
#define IDMUX_ADAPTERS_REST_PAGING_H

#include "adapters/rest/endpoint.h"

struct paging_rules;

/* `node` is NULL for a list that comes whole. It sets the capabilities' paging and page size. */
const struct paging_rules *paging_compile(struct compiler *compiler, const struct node *node,
                                          struct capabilities *can);

/* Whether paging uses a parameter of that name. */
bool paging_uses(const struct paging_rules *paging, const char *name);

/*
 * Adds the position and the size. `sifting` says that few of the rows will be kept, so that the
 * largest pages are best. It must be the same for paging_read().
 */
void paging_add(const struct paging_rules *paging, const struct operation *op, bool sifting,
                struct draft *draft);

/*
 * Sets the total and the next position, or else a fault. The result holds a user for each row of a
 * successful reply, or the fault that the reply has no list.
 */
void paging_read(const struct paging_rules *paging, const struct operation *op, bool sifting,
                 const struct vendor_reply *reply, struct result *result);

/* Replaces the result's fault if the reply refuses the position itself. */
void paging_read_refusal(const struct paging_rules *paging, const struct operation *op,
                         bool sifting, const struct vendor_reply *reply, struct result *result);

#endif
