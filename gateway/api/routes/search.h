/* The parameters of `GET /users`. */
#ifndef IDMUX_API_ROUTES_SEARCH_H
#define IDMUX_API_ROUTES_SEARCH_H

#include "gateway/api/params.h"
#include "gateway/model/query.h"

enum { LIMIT_DEFAULT = 20, LIMIT_MAX = 1000 };

/* Reads the filters, `sort` and `limit`, and ignores `provider` and `cursor`. */
bool search_parse(const struct params *params, struct query *query, size_t *limit,
                  struct fault *fault);

#endif
