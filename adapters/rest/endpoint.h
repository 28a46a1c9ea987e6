/* One request of a description: what is sent, and where the users are in the reply. */
#ifndef IDMUX_ADAPTERS_REST_ENDPOINT_H
#define IDMUX_ADAPTERS_REST_ENDPOINT_H

#include "adapters/common/http.h"
#include "adapters/common/path.h"
#include "adapters/rest/template.h"

struct rest_endpoint {
    const char *method;
    const struct template *path;
    const struct json_template *query; /* this and `body` may be NULL */
    const struct json_template *body;
    const char *headers; /* whole lines, the description's common ones included */
    const struct path *at;
    bool omitted_if_empty; /* a reply without `at` means that there is no user */
    struct template_rules rules;
};

/* What differs between the kinds of request. */
struct endpoint_kind {
    const char *method;     /* if the description names none; NULL for a request that reads */
    bitset variables;       /* one of which must be used, if there are any */
    const char *join;       /* see struct template_rules */
    bool has_body;          /* even if the description gives no fixed part */
    struct binding more[2]; /* the keys that this kind adds, if any */
};

/* NULL if `node` is NULL or no mapping. `common_headers` is the top level's, and may be NULL. */
struct rest_endpoint *endpoint_compile(struct compiler *compiler, const struct node *node,
                                       const struct node *common_headers,
                                       const struct endpoint_kind *kind);

/* Appends a line for each header of the mapping, which may be NULL, that `lines` does not have. */
void headers_compile(struct compiler *compiler, const struct node *map, struct buf *lines);

/* Whether the lines hold a header of that name. */
bool headers_have(const char *lines, const char *name);

/* A request while it is put together. */
struct draft {
    struct vendor_request *request;
    json_t *body; /* NULL if it has none */
};

/* Fills in all that the endpoint states. After a failure there is nothing to free. */
bool draft_start(struct draft *draft, const struct rest_endpoint *endpoint,
                 const struct arguments *arguments, struct vendor_request *request,
                 struct fault *fault);

/* Adds a parameter to the body if there is one, and else to the query. Takes the reference. */
void draft_add(struct draft *draft, const char *name, json_t *value);

/* Writes the body into the request, and frees it. */
void draft_finish(struct draft *draft);

/* Appends a query parameter, escaping its name too. */
void query_add(struct buf *url, const char *name, const char *value);

/*
 * A new array of the records in a successful reply, whether `at` leads to one or to a list. NULL,
 * with a fault, if it leads to neither.
 */
json_t *endpoint_records(const struct rest_endpoint *endpoint, const struct vendor_reply *reply,
                         struct result *result);

#endif
