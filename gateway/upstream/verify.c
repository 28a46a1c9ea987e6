#include "gateway/upstream/verify.h"

#include "gateway/base/clock.h"
#include "gateway/base/text.h"

enum { TOKEN_MAX = 16 << 10 };

/*
 * An id with unreadable bytes could stand for several users (see text_is_damaged()). It is accepted
 * only as the answer to a request for exactly that id.
 */
static bool is_usable_id(const struct operation *op, const char *subject)
{
    return subject != NULL && subject_is_valid(subject) &&
           (!text_is_damaged(subject) || text_is(subject, op->subject));
}

/* Each check returns NULL, or words that complete "The provider answered with ...". */
static const char *check_subject(const struct operation *op, const char *subject)
{
    if (!is_usable_id(op, subject))
        return "a user without a usable id";
    if ((op->subject != NULL && op->kind != OP_CREATE && !text_is(subject, op->subject)) ||
        (op->subjects != NULL && text_index(op->subjects, subject) < 0))
        return "another user than the one asked for";
    return NULL;
}

static const char *check_user(const struct operation *op, const json_t *user)
{
    const char *problem = check_subject(op, json_get_text(user, "subject"));

    if (problem == NULL && !json_is_whole(user))
        problem = "a user who holds NaN, Infinity or a value that is nested too deeply";
    return problem;
}

/* In a page, a record that fails the checks keeps its place, so that paging can go past it. */
static void mark_unreadable(const struct operation *op, json_t *users)
{
    json_t *user;
    size_t i;

    json_array_foreach (users, i, user) {
        const char *subject = json_get_text(user, "subject"), *problem = check_user(op, user);
        struct fault fault;

        if (problem == NULL)
            continue;
        fault_set(&fault, FAULT_PROVIDER_ERROR, "The provider answered with %s.", problem);
        json_array_set_new(
            users, i, user_unreadable(is_usable_id(op, subject) ? subject : NULL, fault.detail));
    }
}

/*
 * Drops the bad records of an OP_READ_MANY. If there were any, or the reply was cut short, a user
 * who is missing from it may still exist, so the result is inconclusive.
 */
static void keep_readable(const struct operation *op, struct result *result)
{
    result->inconclusive |= result->more;

    for (size_t i = json_array_size(result->users); i-- > 0;) {
        const json_t *user = json_array_get(result->users, i);

        if (user_why_unreadable(user) != NULL || check_user(op, user) != NULL) {
            json_array_remove(result->users, i);
            result->inconclusive = true;
        }
    }
}

static const char *check_users(const struct operation *op, struct result *result)
{
    const char *problem = result->user ? check_user(op, result->user) : NULL;

    if (op->kind == OP_READ_MANY)
        keep_readable(op, result);
    else
        mark_unreadable(op, result->users);

    if (problem == NULL && result->subject != NULL)
        problem = check_subject(op, result->subject);
    return problem;
}

/* A token goes into headers, where a line break would start another. */
static bool is_usable_token(const char *token)
{
    return token == NULL || (strlen(token) <= TOKEN_MAX && text_is_token(token));
}

static const char *check_tokens(const struct tokens *tokens)
{
    if (!is_usable_token(tokens->access) || !is_usable_token(tokens->refresh))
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
    if (problem == NULL)
        return;

    fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The provider answered with %s.", problem);
    /* A user's token that shows somebody else no longer vouches for the cached profile. */
    result->fault.unclear = op->kind == OP_READ_TOKEN && result->user != NULL;
}
