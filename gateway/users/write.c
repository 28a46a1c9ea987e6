#include "gateway/users/write.h"

#include "gateway/profiles/cache.h"
#include "gateway/store/keys.h"
#include "gateway/store/lock.h"
#include "gateway/tokens/call.h"
#include "gateway/users/token_profile.h"

struct write {
    struct vendor_call call;
    struct lock *lock;
    struct result result;
    result_fn *done;
    void *arg;
};

static void finish(void *arg, enum store_status status)
{
    struct write *write = arg;

    lock_release(write->lock);
    write->done(write->arg, &write->result);
    result_free(&write->result);
    mem_free(write);
}

static void invalidate_after_write(void *arg, enum store_status status)
{
    struct write *write = arg;
    const char *subject = write->call.op.subject;

    /* Where the vendor chooses the subject, an earlier read may have cached its absence. */
    if (write->call.op.kind == OP_CREATE && write->result.fault.code == FAULT_NONE)
        subject = json_get_text(write->result.user, "subject");

    if (subject != NULL)
        profile_cache_invalidate(write->call.provider, subject, STORE_RETRY, finish, write);
    else
        finish(write, STORE_DONE);
}

static void on_written(void *arg, struct result *result)
{
    struct write *write = arg;
    const struct operation *op = &write->call.op;
    bool succeeded = result->fault.code == FAULT_NONE;

    write->result = *result;
    *result = (struct result){0};

    /* If it is unknown whether a token was bound, assume the expiry that was asked for. */
    const char *token =
        succeeded && op->kind == OP_TOKEN_ISSUE ? write->result.tokens.access : op->user_token;
    if (token != NULL && (succeeded || write->result.fault.outcome_unknown))
        token_profile_reset(write->call.provider, token,
                            succeeded ? write->result.tokens.expires_at : op->expires_at,
                            invalidate_after_write, write);
    else
        invalidate_after_write(write, STORE_DONE);
}

static void call_vendor(void *arg, enum store_status status)
{
    struct write *write = arg;

    if (status == STORE_DONE) {
        call_as_app(&write->call, on_written, write);
        return;
    }
    fault_set(&write->result.fault, FAULT_STORE_UNAVAILABLE,
              "The store cannot record the change, so it was not made. Try again shortly.");
    finish(write, status);
}

static void on_locked(void *arg, struct lock *lock, const struct fault *fault)
{
    struct write *write = arg;

    write->lock = lock;
    if (lock != NULL) {
        profile_cache_invalidate(write->call.provider, write->call.op.subject, 0, call_vendor,
                                 write);
        return;
    }
    write->result.fault = *fault;
    finish(write, STORE_FAILED);
}

void users_write(const struct vendor_call *call, result_fn *done, void *arg)
{
    struct write *write = NEW(struct write);
    struct key key;

    write->call = *call;
    write->done = done;
    write->arg = arg;

    if (call->op.subject == NULL)
        call_vendor(write, STORE_DONE);
    else
        lock_acquire(key_for(&key, KEY_WRITE_LOCK, call->provider, call->op.subject),
                     call->provider->timeout * 2, on_locked, write);
}
