#include "gateway/upstream/http/refusal.h"

static bool is_client_error(int status)
{
    return status >= 400 && !status_is_outage(status);
}

/* An adapter keeps the subject or the token of a reply that it could read only in part. */
static bool holds_no_answer(const struct vendor_reply *reply, const struct result *result)
{
    return reply_succeeded(reply) && reply->json != NULL && result->subject == NULL &&
           result->tokens.access == NULL;
}

static void classify_refresh(int status, struct fault *fault)
{
    if (status == 400 || status == 401) {
        fault_set(fault, FAULT_INVALID_GRANT, "The provider refused the refresh token (status %d).",
                  status);
        return;
    }
    fault_set(fault, FAULT_PROVIDER_ERROR,
              "The provider did not renew the user's token (status %d), and did not say that the "
              "grant has ended. Try again; if this lasts, look for a firewall on the way.",
              status);
    fault->unclear = true;
}

/* Whether the vendor's API itself has said no, unlike a firewall's page or an empty success. */
static bool is_api_error(const struct vendor_reply *reply)
{
    if (reply_succeeded(reply))
        return json_object_get(reply->json, "error") != NULL ||
               json_get_int(reply->json, "code", 0) != 0 ||
               json_get_int(reply->json, "errcode", 0) != 0;
    return reply->status == 401 || reply->json != NULL;
}

static void classify_read(const struct operation *op, const struct vendor_reply *reply,
                          struct fault *fault)
{
    /*
     * No refresh can settle a doubt about a token that a caller holds. So that the caller does not
     * throw away a good token, anything but the API's own refusal stays a provider_error.
     */
    if (op->subject != NULL || is_api_error(reply))
        fault_set(fault, FAULT_INVALID_USER_TOKEN,
                  "The provider gave no user for the token (status %d).", reply->status);
    fault->unclear = reply->status != 401;
}

void refusal_classify(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (result->fault.code != FAULT_PROVIDER_ERROR || result->unreadable ||
        !(is_client_error(reply->status) || holds_no_answer(reply, result)))
        return;

    /* A login fails either way, and the adapter's own words say more. */
    if (op->kind == OP_READ_TOKEN && !op->after_login)
        classify_read(op, reply, &result->fault);
    else if (op->kind == OP_REFRESH && op->subject != NULL)
        classify_refresh(reply->status, &result->fault);
}
