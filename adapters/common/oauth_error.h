/*
 * The error in an OAuth 2 reply, and whom it blames. Vendors coin errors of their own, such as
 * `bad_client_secret` and `bad_refresh_token`, so words are matched and not whole names.
 */
#ifndef IDMUX_ADAPTERS_COMMON_OAUTH_ERROR_H
#define IDMUX_ADAPTERS_COMMON_OAUTH_ERROR_H

#include "adapters/adapter.h"

/* The texts are borrowed from the reply, and either may be NULL. */
struct oauth_error {
    bool present;
    bool is_object; /* `error` holds the name and the description, instead of being the name */
    const char *name;
    const char *description;
};

/* `members` is the reply's body, and may be NULL. */
struct oauth_error oauth_error_read(const json_t *members);

/* The vendor's words for the error, or NULL. */
const char *oauth_error_message(const struct oauth_error *error);

/* The fault if the error says that the vendor is failing or throttling; else FAULT_NONE. */
enum fault_code oauth_error_outage(const struct oauth_error *error);

/* Whether it is about the client's credentials or registration. */
bool oauth_error_blames_client(const struct oauth_error *error);

/* Whether it is about the code, the token or the session that was presented. */
bool oauth_error_blames_grant(const struct oauth_error *error);

#endif
