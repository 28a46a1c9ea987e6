/* The names of the operations, and the freeing of their results. */
#include "adapters/adapter.h"

#include "gateway/base/mem.h"

static const struct {
    const char *name;
    const char *description;
} operations[OP_COUNT] = {
    [OP_READ] = {"read", "read a user by id"},
    [OP_READ_MANY] = {"read_many", "read several users at once"},
    [OP_READ_TOKEN] = {"read_token", "tell the user of a token"},
    [OP_LIST] = {"list", "list users"},
    [OP_CREATE] = {"create", "create users"},
    [OP_UPDATE] = {"update", "update users"},
    [OP_CREDENTIALS] = {"credentials", "change login credentials"},
    [OP_TOKEN_ISSUE] = {"token_issue", "issue tokens"},
    [OP_TOKEN_REVOKE] = {"token_revoke", "revoke tokens"},
    [OP_LOGIN] = {"login", "log users in from a code"},
    [OP_REFRESH] = {"refresh", "refresh tokens"},
    [OP_REVOKE] = {"revoke", "revoke grants"},
    [OP_LOGOUT_NOTICE] = {"logout_notice", "send notices of logouts"},
    [OP_APP_TOKEN] = {"app_token", "issue a token to the app"},
    [OP_DISCOVER] = {"discover", "describe its endpoints"},
    [OP_PROXY] = {"proxy", "be proxied to"},
    [OP_PROBE] = {"probe", "be probed"},
    [OP_KEYS] = {"keys", "publish its signing keys"},
};

const char *operation_name(enum operation_kind kind)
{
    return operations[kind].name;
}

const char *operation_description(enum operation_kind kind)
{
    return operations[kind].description;
}

void tokens_free(struct tokens *tokens)
{
    mem_free(tokens->access);
    mem_free(tokens->refresh);
    *tokens = (struct tokens){0};
}

void result_free(struct result *result)
{
    json_decref(result->user);
    json_decref(result->users);
    json_decref(result->carry);
    mem_free(result->next_token);
    mem_free(result->subject);
    json_decref(result->login_claims);
    mem_free(result->vendor_session);
    mem_free(result->notice_id);
    jwk_set_release(result->keys);
    tokens_free(&result->tokens);
    *result = (struct result){.total = -1};
}
