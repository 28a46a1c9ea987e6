#include "adapters/common/oauth_error.h"

#include "gateway/base/text.h"

static const char *const failing_names[] = {
    "temporarily_unavailable", "server_error", "internal_error", "service_unavailable", NULL,
};
static const char *const throttling_names[] = {
    "ratelimited", "rate_limited", "rate_limit_exceeded", "too_many_requests", "slow_down", NULL,
};

static const char *const grant_words[] = {"token", "grant", "code", "session", NULL};

/* A refusal of a token has no reason to mention these. */
static const char *const credential_words[] = {
    "client secret",
    "client_secret",
    "client credentials",
    "client_credentials",
    "client authentication",
    "client assertion",
    "client_assertion",
    "app secret",
    NULL,
};

/* It may well mention these, as in "The token was issued to another client id". */
static const char *const client_words[] = {
    "invalid client", "unknown client", "client not found", "client id",
    "client_id",      "application id", "app id",           NULL,
};

static const char *first_text(const json_t *object, const char *const *names)
{
    for (; *names != NULL; names++) {
        if (json_get_text(object, *names) != NULL)
            return json_get_text(object, *names);
    }
    return NULL;
}

struct oauth_error oauth_error_read(const json_t *members)
{
    static const char *const names[] = {"error", "code", "status", "type", NULL};
    static const char *const descriptions[] = {
        "error_description", "message",      "description", "msg", "errmsg",
        "errorSummary",      "errorMessage", NULL,
    };
    static const char *const other_names[] = {"errorCode", "error_code", NULL};
    const json_t *inner = json_object_get(members, "error");
    struct oauth_error error = {0};

    error.is_object = json_object_size(inner) > 0 && json_get_text(members, "access_token") == NULL;
    error.name = error.is_object ? first_text(inner, names) : json_get_text(members, "error");
    error.description = first_text(error.is_object ? inner : members, descriptions);
    error.present = error.is_object || error.name != NULL;

    /* A reply that succeeds may have these too, so they name an error but do not prove one. */
    if (!error.present)
        error.name = first_text(members, other_names);
    return error;
}

const char *oauth_error_message(const struct oauth_error *error)
{
    return error->description ? error->description : error->name;
}

enum fault_code oauth_error_outage(const struct oauth_error *error)
{
    if (text_index(failing_names, error->name) >= 0)
        return FAULT_PROVIDER_UNAVAILABLE;
    return text_index(throttling_names, error->name) >= 0 ? FAULT_RATE_LIMITED : FAULT_NONE;
}

static bool mentions(const char *text, const char *const *words)
{
    for (; text != NULL && *words != NULL; words++) {
        if (strcasestr(text, *words) != NULL)
            return true;
    }
    return false;
}

/* "Expired" would not do: that is also said of the token that a client signs to prove itself. */
static bool says_grant_is_revoked(const char *description)
{
    return mentions(description, grant_words) && strcasestr(description, "revoked") != NULL &&
           !mentions(description, credential_words);
}

bool oauth_error_blames_client(const struct oauth_error *error)
{
    const char *name = error->name, *description = error->description;

    if (text_is(name, "unsupported_grant_type"))
        return true;
    if (mentions(name, grant_words) || says_grant_is_revoked(description))
        return false;
    if (name != NULL && strcasestr(name, "client") != NULL)
        return true;

    /* An error that quotes the request holds the names of the credentials, whoever is at fault. */
    if (description != NULL && strstr(description, "grant_type=") != NULL)
        return false;

    /* Some servers give no more than this for a wrong secret, and a reason for a barred user. */
    if (text_is(name, "access_denied") && text_is(description, "Unauthorized"))
        return true;
    return mentions(description, credential_words) ||
           (mentions(description, client_words) && !mentions(description, grant_words));
}

bool oauth_error_blames_grant(const struct oauth_error *error)
{
    return mentions(error->name, grant_words) ||
           (error->is_object && mentions(error->description, grant_words));
}
