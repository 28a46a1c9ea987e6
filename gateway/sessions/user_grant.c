#include "gateway/sessions/user_grant.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"
#include "gateway/profiles/cache.h"
#include "gateway/sessions/session.h"

bool grants_are_kept(const struct provider *provider)
{
    return provider_can(provider, OP_LOGIN) &&
           (!provider_can(provider, OP_READ) || provider_can(provider, OP_REVOKE));
}

static void on_deleted(void *renewal, enum store_status status)
{
    renewal_fail(renewal, FAULT_CONSENT_REQUIRED);
}

/* The sessions go with the grant, or the user's next login would bring them back to life. */
static void end_grant(struct renewal *renewal)
{
    const struct grant_ref *ref = &renewal->ref;

    renewal_enter(renewal, RENEWAL_ENDING);
    session_delete_all(renewal->grant.sessions);
    profile_cache_invalidate(ref->provider, ref->subject, STORE_RETRY, NULL, NULL);
    grant_free(&renewal->grant);
    store_delete(ref->key.text, STORE_RETRY, on_deleted, renewal);
}

/*
 * The lock lapses if Redis is away for long, and then a login or a logout may have changed the
 * stored grant during the refresh. Their change must stand.
 */
static void on_stored_grant(void *arg, const struct lookup *lookup)
{
    struct renewal *renewal = arg;
    struct grant stored = {0};
    bool found = grant_read(&stored, lookup->record);
    bool logged_out = !found && lookup->version.present; /* a tombstone */

    if (logged_out || (found && stored.obtained_at > renewal->read_obtained_at)) {
        grant_free(&renewal->grant);
        renewal->grant = stored;
        renewal->source = FROM_REDIS;
        renewal_fail(renewal, logged_out ? FAULT_CONSENT_REQUIRED : FAULT_PROVIDER_UNAVAILABLE);
        return;
    }

    if (found) {
        json_decref(renewal->grant.sessions);
        renewal->grant.sessions = json_incref(stored.sessions);
    }
    grant_free(&stored);

    /* Any failure but an outage is the vendor's refusal of the refresh token, which is final. */
    if (renewal->fault.code != FAULT_NONE && !fault_is_outage(renewal->fault.code))
        end_grant(renewal);
    else
        renewal_store(renewal, 0);
}

static void on_refreshed(struct renewal *renewal, struct result *result)
{
    renewal_record(renewal, result);
    renewal_enter(renewal, RENEWAL_VERIFYING);
    store_get(renewal->ref.key.text, 0, on_stored_grant, renewal);
}

static void fail_without_store(struct renewal *renewal)
{
    renewal_fail(renewal, FAULT_STORE_UNAVAILABLE);
}

/* Users' tokens are not kept in memory, so this is the moment to notice that one is due. */
static void renew_if_due(const struct renewal *renewal, struct access_token *token)
{
    if (!renewal->in_background && clock_wall() >= token->renew_at)
        renewal_start_in_background(&renewal->ref);
}

static const struct renewal_rules rules = {
    .cannot_refresh = end_grant,
    .store_failed = fail_without_store,
    .refreshed = on_refreshed,
    .handing_out = renew_if_due,
};

void user_grant_read_user(const struct provider *provider, const char *subject,
                          enum call_purpose purpose, result_fn *done, void *arg)
{
    struct grant_ref ref = {&rules, provider};

    key_for_grant(&ref.key, provider, subject);
    text_copy(ref.subject, sizeof(ref.subject), subject);
    call_as_user(&(struct vendor_call){provider, {OP_READ_TOKEN, .subject = subject}, purpose},
                 &ref, done, arg);
}
