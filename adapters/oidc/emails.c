/*
 * Some plain OAuth 2 vendors show only a public address in the profile, and list the user's own
 * addresses apart, each with whether it is the primary one and whether it is verified.
 */
#include "adapters/oidc/claims.h"
#include "adapters/oidc/oidc.h"
#include "gateway/base/text.h"

/* Where the profile is at /user, the list is by convention at /user/emails. */
static bool has_conventional_url(const struct oidc *app)
{
    return app->issuer == NULL && strchr(app->userinfo_endpoint, '?') == NULL &&
           text_is(strrchr(app->userinfo_endpoint, '/'), "/user");
}

bool oidc_wants_emails(const struct oidc *app, const json_t *userinfo, const json_t *user)
{
    return app->emails_endpoint != NULL ||
           (json_is_null(json_object_get(userinfo, "email")) &&
            json_get_text(user, "email") == NULL && has_conventional_url(app));
}

void oidc_write_emails_url(const struct oidc *app, struct buf *url)
{
    if (app->emails_endpoint != NULL)
        buf_puts(url, app->emails_endpoint);
    else
        buf_printf(url, "%s/emails", app->userinfo_endpoint);
}

static bool is_flagged(const json_t *entry, const char *name)
{
    bool flag;

    return json_to_bool(json_object_get(entry, name), &flag) && flag;
}

/* The entry for the address in the profile, or if there is none for the primary address. */
static const json_t *choose_entry(const json_t *list, const char *shown)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i);

        if (shown ? text_is(json_get_text(entry, "email"), shown) : is_flagged(entry, "primary"))
            return entry;
    }
    return NULL;
}

static void take_entry(const struct operation *op, const json_t *entry, json_t *user)
{
    json_t *claims =
        json_pack("{s:O, s:O?, s:b}", "sub", json_object_get(user, "subject"), "email",
                  json_object_get(entry, "email"), "email_verified", is_flagged(entry, "verified"));
    struct result other = {0};

    other.user = claims_read_user(NULL, claims, op->user_token, &other);
    if (other.user != NULL)
        claims_fill_user(user, other.user);
    result_free(&other);
    json_decref(claims);
}

void oidc_read_emails(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    const struct oidc *app = op->vendor->settings;
    bool is_list = reply_succeeded(reply) && json_is_array(reply->json);
    /* This is how a vendor answers a token without the scope for addresses. */
    bool withheld = reply->status == 403 || reply->status == 404;

    /* A list that was only expected by convention may not exist, so any failure leaves the user. */
    if (!is_list && !withheld && app->emails_endpoint != NULL) {
        result_fail_by_status(result, reply, reply->status);
        return;
    }

    result->user = json_deep_copy(op->carry);

    const json_t *entry = choose_entry(reply->json, json_get_text(result->user, "email"));
    if (is_list && entry != NULL)
        take_entry(op, entry, result->user);
}
