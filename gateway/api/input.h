/* The parts of a request that several routes read. Those that return false have set `fault`. */
#ifndef IDMUX_API_INPUT_H
#define IDMUX_API_INPUT_H

#include "gateway/api/request.h"

enum { USER_TOKEN_MAX = 4096 };

/* Sets the request's user from its path. */
bool input_user_id(struct api_request *request, struct fault *fault);

/* Sets the request's body, to an empty object if none was sent. */
bool input_json_body(struct api_request *request, struct fault *fault);

/* Whether the body has no members but these; the list ends with NULL. */
bool input_only(const struct api_request *request, const char *const *members, struct fault *fault);

/* Sets `*text` to a member of the body: text on one line, or NULL if absent and not required. */
bool input_text(const struct api_request *request, const char *name, bool required,
                const char **text, struct fault *fault);

/* Sets the request's provider from the body's `provider`. */
bool input_provider(struct api_request *request, struct fault *fault);

/* Returns the X-User-Token header, or NULL with an invalid_user_token fault. */
const char *input_user_token(const struct api_request *request, struct fault *fault);

bool input_wants_no_cache(const struct api_request *request);

#endif
