/* The access log and the metrics of requests. */
#ifndef IDMUX_API_AUDIT_H
#define IDMUX_API_AUDIT_H

#include "gateway/api/request.h"
#include "gateway/profiles/profile.h"

/*
 * Counts a finished request, and writes its line of the access log. The line names the route, never
 * the URL or a body, which may hold search text, contacts or tokens.
 */
void audit(const struct api_request *request, int status);

/* Adds a user to the line of a request that shows many. */
void audit_note_user(struct api_request *request, const struct profile *profile);

#endif
