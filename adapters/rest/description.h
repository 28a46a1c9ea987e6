/*
 * A vendor that is described in YAML (docs/descriptions.md), compiled for one provider.
 *
 * load.c finds the description and lays the provider's own keys over it. compile.c turns that into
 * this struct, with a file for each section. rest.c ties both to the engine. The struct does not
 * change afterwards, so all workers share it.
 */
#ifndef IDMUX_ADAPTERS_REST_DESCRIPTION_H
#define IDMUX_ADAPTERS_REST_DESCRIPTION_H

#include <regex.h>

#include "adapters/common/user_map.h"
#include "adapters/rest/auth.h"
#include "adapters/rest/endpoint.h"
#include "adapters/rest/errors.h"

struct read_rules {
    const struct rest_endpoint *endpoint;
    bool aliases; /* the vendor also finds a user by other names than the id */
};

struct description {
    const char *values[DECLARED_SETTINGS_MAX]; /* of the settings that it declares */
    const struct node *ignored;                /* receives the keys that load.c reads by itself */

    struct auth auth;
    const struct user_map *user;
    const struct error_rules *errors;
    regex_t *subject_pattern; /* may be NULL */
    struct read_rules read;
    const struct rest_endpoint *read_many; /* this and the next two may be NULL */
    const struct list_rules *list;
    const struct update_rules *update;
};

/* The adapter of one provider. Its table of settings starts with those that the file declares. */
struct described_adapter {
    struct adapter adapter;
    size_t declared_count;
    const struct node *file; /* the description's own top level; NULL if there is no file */
    bool built_in;
    const struct node *root; /* with the provider's keys laid over it */
};

static inline const struct description *description_of(const struct operation *op)
{
    return op->vendor->settings;
}

/* These are the adapter's specialize() and compile(). */
const struct adapter *description_load(const struct adapter *rest, const char *type,
                                       struct document *document, const struct node *provider);
bool description_compile(const struct adapter *adapter, struct vendor *vendor,
                         struct document *document, const struct node *provider);

#endif
