#include "gateway/sessions/backchannel.h"

#include "gateway/base/clock.h"
#include "gateway/sessions/logout.h"
#include "gateway/sessions/vendor_session.h"
#include "gateway/tokens/call.h"

struct notice {
    const struct provider *provider;
    char *subject; /* this or the next may be NULL */
    char *vendor_session;
    struct key seen_key;
    int64_t valid_until;
    backchannel_fn *done;
    void *arg;
};

static void finish(struct notice *notice, const struct fault *fault)
{
    notice->done(notice->arg, fault);
    mem_free(notice->subject);
    mem_free(notice->vendor_session);
    mem_free(notice);
}

static void fail_without_store(struct notice *notice)
{
    struct fault fault;

    fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    finish(notice, &fault);
}

static void on_marked_seen(void *notice, enum store_status status)
{
    finish(notice, NULL);
}

/* Only now is the notice marked as seen, so that the vendor can send one again that has failed. */
static void on_logged_out(void *arg, const struct fault *fault, size_t count)
{
    struct notice *notice = arg;
    struct buf data = {0};

    if (fault != NULL) {
        finish(notice, fault);
        return;
    }
    buf_putc(&data, '1');
    store_put(&(struct store_write){notice->seen_key.text, &data,
                                    notice->valid_until + CLOCK_SKEW_MS, STORE_RETRY},
              on_marked_seen, notice);
    buf_free(&data);
}

/* The vendor is waiting for our answer, and may not take calls to revoke until it has it. */
static void log_out(struct notice *notice, const char *subject)
{
    logout_start(notice->provider, subject,
                 &(struct logout_filter){.vendor_session = notice->vendor_session},
                 LOGOUT_REVOKE_LATER, on_logged_out, notice);
}

static void on_vendor_session(void *arg, const struct lookup *lookup)
{
    struct notice *notice = arg;

    if (lookup->failed)
        fail_without_store(notice);
    else if (lookup->record == NULL)
        finish(notice, NULL);
    else
        log_out(notice, lookup->record->data);
}

/* A notice that is sent again must not end the sessions of logins that came after it. */
static void on_seen(void *arg, const struct lookup *lookup)
{
    struct notice *notice = arg;

    if (lookup->failed)
        fail_without_store(notice);
    else if (lookup->record != NULL)
        finish(notice, NULL);
    else if (notice->subject != NULL)
        log_out(notice, notice->subject);
    else
        vendor_session_find(notice->provider, notice->vendor_session, on_vendor_session, notice);
}

static void on_verified(void *arg, struct result *result)
{
    struct notice *notice = arg;
    char hash[TOKEN_HASH_SIZE];

    if (result->fault.code != FAULT_NONE) {
        finish(notice, &result->fault);
        return;
    }
    notice->subject = mem_strdup(result->subject);
    notice->vendor_session = mem_strdup(result->vendor_session);
    notice->valid_until = result->tokens.expires_at;
    hash_token(hash, result->notice_id);
    store_get(key_in_app(&notice->seen_key, KEY_NOTICE_SEEN, notice->provider, hash), 0, on_seen,
              notice);
}

void backchannel_logout(const struct provider *provider, const char *token, backchannel_fn *done,
                        void *arg)
{
    struct notice *notice = NEW(struct notice);

    *notice = (struct notice){provider, .done = done, .arg = arg};
    call_as_app(&(struct vendor_call){provider->login, {OP_LOGOUT_NOTICE, .user_token = token}},
                on_verified, notice);
}
