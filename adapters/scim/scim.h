/* The requests and translators that are shared between this adapter's files. */
#ifndef IDMUX_ADAPTERS_SCIM_H
#define IDMUX_ADAPTERS_SCIM_H

#include "adapters/adapter.h"
#include "adapters/common/http.h"

#define SCIM_MEDIA_TYPE "application/scim+json"

/* scim.c */

/* Makes the request a repeatable GET of `path`, with the gateway's token. */
void scim_start_request(const struct operation *op, struct vendor_request *request,
                        const char *path);

bool scim_build_read(const struct operation *op, struct vendor_request *request,
                     struct fault *fault);
void scim_read_one(const struct operation *op, const struct vendor_reply *reply,
                   struct result *result);

/* write.c */

bool scim_check_create(const struct operation *op, struct fault *fault);
bool scim_build_create(const struct operation *op, struct vendor_request *request,
                       struct fault *fault);
void scim_read_create(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

bool scim_check_update(const struct operation *op, struct fault *fault);
bool scim_build_update(const struct operation *op, struct vendor_request *request,
                       struct fault *fault);
void scim_read_update(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result);

#endif
