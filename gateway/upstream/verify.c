#include "gateway/upstream/verify.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

enum { TOKEN_MAX = 16 << 10 };

static const char *check_subject(const struct operation *op, const char *subject)
{
    if (subject == NULL || !subject_is_valid(subject))
        return "a user without a usable id";
    if ((op->subject != NULL && op->kind != OP_CREATE && !text_is(subject, op->subject)) ||
        (op->subjects != NULL && text_index(op->subjects, subject) < 0))
        return "another user than the one asked for";
    return NULL;
}

static const char *check_users(const struct operation *op, struct result *result)
{
    const char *problem = NULL;

    for (size_t i = 0; i < json_array_size(result->users) && problem == NULL; i++)
        problem = check_subject(op, json_get_text(json_array_get(result->users, i), "subject"));

    if (problem == NULL && result->user != NULL)
        problem = check_subject(op, json_get_text(result->user, "subject"));
    if (problem == NULL && result->subject != NULL)
        problem = check_subject(op, result->subject);

    /* Those that were cut off would pass for users who do not exist. */
    if (problem == NULL && op->kind == OP_READ_MANY && result->more)
        problem = "only a part of the users asked for";
    return problem;
}

/* A token goes into headers, where a line break would start another. */
static bool is_usable(const char *token)
{
    return token == NULL || (strlen(token) <= TOKEN_MAX && text_is_token(token));
}

static const char *check_tokens(const struct tokens *tokens)
{
    if (!is_usable(tokens->access) || !is_usable(tokens->refresh))
        return "a malformed token";
    if (tokens->expires_at != 0 && tokens->expires_at <= clock_wall())
        return "a token that has already expired, by this host's clock";
    return NULL;
}

static bool is_complete(const struct operation *op, const struct result *result)
{
    switch (op->kind) {
    case OP_READ:
    case OP_READ_TOKEN:
    case OP_CREATE:
    case OP_UPDATE:
    case OP_CREDENTIALS:
        return result->user != NULL;
    case OP_READ_MANY:
    case OP_LIST:
        return result->users != NULL;
    case OP_TOKEN_ISSUE:
    case OP_LOGIN:
    case OP_REFRESH:
    case OP_APP_TOKEN:
        return result->tokens.access != NULL;
    case OP_DISCOVER:
        return result->carry != NULL;
    default:
        return true;
    }
}

void verify_result(const struct operation *op, struct result *result)
{
    const char *problem = check_users(op, result);

    if (problem == NULL)
        problem = check_tokens(&result->tokens);
    if (problem == NULL && !result->again && !is_complete(op, result))
        problem = "less than was asked for";
    if (problem != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The provider answered with %s.", problem);
}
