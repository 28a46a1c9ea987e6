/* IMKIT, which calls a user a client. Mapping and assumptions: docs/vendors/imkit.md. */
#include "adapters/common/http.h"
#include "adapters/common/results.h"
#include "adapters/common/user_builder.h"
#include "adapters/common/written.h"
#include "adapters/imkit/filter.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

/* The server runs on Node.js, which refuses a request whose line and headers pass 16 KiB. */
enum { PAGE_MAX = 100, URL_MAX = 15 << 10 };

struct imkit {
    const char *api_key;
    const char *client_key;
};

static const struct setting settings[] = {
    /* Where apps share a host, the key is all that tells them apart. */
    {SETTING(struct imkit, api_key, SETTING_TEXT),
     .flags = SETTING_REQUIRED | SETTING_SECRET | SETTING_CACHE_IDENTITY},
    {SETTING(struct imkit, client_key, SETTING_TEXT),
     .flags = SETTING_SECRET | SETTING_CACHE_IDENTITY},
    {0},
};

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    const struct imkit *app = vendor->settings;
    struct capabilities *can = &vendor->capabilities;

    if (app->client_key == NULL)
        can->operations &= ~BIT(OP_READ_TOKEN);

    can->filters = BIT(FILTER_SEARCH) | BIT(FILTER_NICKNAME) | BIT(FILTER_NICKNAME_CONTAINS) |
                   BIT(FILTER_EMAIL) | BIT(FILTER_ATTRIBUTE);
    can->comparisons = BIT(COMPARE_COUNT) - 1;
    can->searched = BIT(FIELD_NICKNAME);
    can->writable = BIT(FIELD_NICKNAME) | BIT(FIELD_PICTURE);
    can->page_size = PAGE_MAX;
    can->many_size = PAGE_MAX;
    can->url_max = URL_MAX;
    return true;
}

static json_t *read_user(const struct operation *op, json_t *source, struct result *result)
{
    static const char *const internal[] = {
        "id", "__v", "token", "expirationDate", "expirationDateMS", "issueAccessToken",
    };
    struct user_builder builder;

    builder_start(&builder, source);
    builder_take_subject(&builder, "_id");
    builder_copy(&builder, "nickname", FIELD_NICKNAME);
    builder_copy(&builder, "avatarUrl", FIELD_PICTURE);
    builder_set_contact(&builder, FIELD_EMAIL, builder_take_text(&builder, "email"));
    builder_take_time(&builder, "createdAt", FIELD_CREATED_AT, 1);
    builder_take_time(&builder, "updatedAt", FIELD_UPDATED_AT, 1);
    builder_take_time(&builder, "lastLoginTime", FIELD_LAST_LOGIN_AT, 1);
    builder_take_time(&builder, "lastLoginTimeMS", FIELD_LAST_LOGIN_AT, 1);
    for (size_t i = 0; i < COUNT_OF(internal); i++)
        builder_take_any(&builder, internal[i]);
    return builder_finish(&builder, result);
}

/*
 * A wrong client key may get the same 401 as a wrong token. Without an error code, only the message
 * tells them apart.
 */
static bool blames_key(const struct vendor_reply *reply, int status, const char *code)
{
    if (code == NULL)
        return (status == 401 || status == 403) && strcasestr(reply->body, "client key") != NULL;
    return strstr(code, "_KEY") != NULL || text_is(code, "INSUFFICIENT_PERMISSIONS");
}

static void fail(const struct operation *op, const struct vendor_reply *reply, int status,
                 struct result *result)
{
    /* `error` is the code itself, or an object that holds it. */
    const json_t *error = json_object_get(reply->json, "error");
    const char *code = json_is_object(error) ? json_get_text(error, "code") : json_text(error);
    bool about_key = blames_key(reply, status, code);
    bool from_firewall = op->kind == OP_READ_TOKEN && reply->json == NULL;
    bool writing = !reply->request->repeatable;

    result->message = json_get_text(json_is_object(error) ? error : reply->json, "message");
    if (result->message == NULL)
        result->message = json_get_text(reply->json, "RM");

    if (status == 401 && op->kind == OP_READ_TOKEN && !about_key)
        fault_set_code(&result->fault, FAULT_INVALID_USER_TOKEN);
    else if (status == 401 || (status == 403 && !from_firewall) || about_key)
        fault_set_code(&result->fault, FAULT_PROVIDER_MISCONFIGURED);
    else if (status == 404 && text_is(code, "TOKEN_NOT_FOUND"))
        fault_set(&result->fault, FAULT_NOT_FOUND, "This user has no such token.");
    else if (status == 404 && writing && op->kind == OP_CREATE)
        fault_set(&result->fault, FAULT_UNSUPPORTED, "This provider's server creates no users.");
    else if (status == 404 && writing && reply->json != NULL)
        fault_set_code(&result->fault, FAULT_USER_NOT_FOUND);
    else if (status == 409 && writing)
        fault_set(&result->fault, FAULT_CONFLICT, "The provider already has this user or token.");
    else if (status < 500 && status_refuses_query(status) &&
             (writing || op->query != NULL || op->subjects != NULL))
        fault_set(&result->fault, FAULT_INVALID_REQUEST, "The provider refused the %s.",
                  writing ? "change" : "query");
    else
        result_fail_by_status(result, reply, status);

    int64_t wait = json_get_int(reply->json, "retryAfter", 0);
    if (status == 429 && wait > 0)
        fault_retry_after(&result->fault, SECONDS(MIN(wait, INT32_MAX)));
}

/* The payload, from the envelope or bare as some pages show it; or NULL with the fault set. */
static json_t *unwrap(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    const json_t *rc = json_object_get(reply->json, "RC");
    json_int_t code = json_integer_value(rc);
    json_t *payload = rc ? json_object_get(reply->json, "result") : reply->json;

    if (!reply_succeeded(reply) || (rc == NULL && json_object_get(reply->json, "error") != NULL))
        fail(op, reply, reply->status, result);
    else if (code != 0)
        fail(op, reply, code > 0 && code < 600 ? (int)code : reply->status, result);
    else if (!json_is_object(payload) || (rc != NULL && !json_is_integer(rc)))
        result_fail_by_status(result, reply, reply->status);
    else
        return payload;
    return NULL;
}

static bool authorize(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    const struct imkit *app = op->vendor->settings;

    request_add_header(request, "IM-API-KEY", app->api_key);
    return true;
}

/* Takes the reference to `filter`. */
static bool build_search(const struct operation *op, struct vendor_request *request,
                         struct fault *fault, json_t *filter, size_t limit)
{
    buf_puts(&request->url, "/admin/clients");
    url_add_int(&request->url, "limit", (int64_t)limit);
    if (op->offset > 0)
        url_add_int(&request->url, "skip", op->offset);
    if (json_object_size(filter) > 0)
        request_add_json_param(request, "q", json_incref(filter));
    json_decref(filter);

    request->repeatable = true;
    return authorize(op, request, fault);
}

static bool check_list(const struct operation *op, struct fault *fault)
{
    json_t *filter = imkit_filter(op->query, fault);
    bool expressible = filter != NULL;

    json_decref(filter);
    return expressible;
}

static bool build_list(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    json_t *filter = imkit_filter(op->query, fault);

    return filter != NULL && build_search(op, request, fault, filter, op->limit);
}

static bool build_many(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    return build_search(op, request, fault, imkit_filter_ids(op->subjects), PAGE_MAX);
}

static bool build_read(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    return build_search(op, request, fault, imkit_filter_ids((const char *[]){op->subject, NULL}),
                        1);
}

static void read_list(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    const json_t *payload = unwrap(op, reply, result);

    if (payload != NULL && result_take_users(result, op, payload, "data", read_user))
        result_take_total(result, payload, "totalCount");
}

static void read_many(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    read_list(op, reply, result);
    if (result->fault.code == FAULT_INVALID_REQUEST)
        result_read_each_by_id(result);
    else if (result->total < 0)
        result->inconclusive = true;
    else
        result_check_coverage(result);
}

static void read_one(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    read_list(op, reply, result);
    if (result->fault.code != FAULT_NONE)
        return;

    json_t *user = json_array_get(result->users, 0);
    if (user == NULL && result->total != 0)
        result_fail_on_member(result, "data");
    else if (user == NULL)
        fault_set_code(&result->fault, FAULT_USER_NOT_FOUND);
    else if (user_why_unreadable(user) != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR, "%s", user_why_unreadable(user));
    else
        result->user = json_incref(user);
}

static bool build_me(const struct operation *op, struct vendor_request *request,
                     struct fault *fault)
{
    const struct imkit *app = op->vendor->settings;

    buf_puts(&request->url, "/me");
    request_add_header(request, "IM-CLIENT-KEY", app->client_key);
    request_add_header(request, "IM-Authorization", op->user_token);
    request->repeatable = true;
    return true;
}

static void read_payload_user(const struct operation *op, const struct vendor_reply *reply,
                              struct result *result)
{
    json_t *payload = unwrap(op, reply, result);

    if (payload != NULL)
        result->user = read_user(op, payload, result);
}

static bool check_create(const struct operation *op, struct fault *fault)
{
    return op->subject != NULL ||
           fault_set(fault, FAULT_INVALID_REQUEST,
                     "This provider does not choose ids. Give the new user's `subject`.");
}

static void copy_change(json_t *client, const char *member, const json_t *change)
{
    /* No way to remove a member is documented; an empty one reads back as absent. */
    if (change != NULL)
        json_object_set_new(client, member,
                            json_string(json_text(change) ? json_text(change) : ""));
}

enum upsert_step { STEP_READ, STEP_WRITE, STEP_READ_BACK };

/*
 * One endpoint creates, updates and issues tokens, and cannot be told which is meant. So the first
 * step reads the user, to keep a create from overwriting and an update from creating.
 */
static bool build_upsert(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    char expiry[DATE_SIZE];

    if (op->step != STEP_WRITE)
        return build_read(op, request, fault);

    json_t *client = json_pack("{s:s}", "_id", op->subject);
    copy_change(client, "nickname", json_object_get(op->body, "nickname"));
    copy_change(client, "avatarUrl", json_object_get(op->body, "picture"));

    if (op->kind == OP_TOKEN_ISSUE) {
        json_object_set_new(client, "issueAccessToken", json_boolean(op->user_token == NULL));
        json_set_text(client, "token", op->user_token);
        if (op->expires_at != 0)
            json_set_text(client, "expirationDate", date_format_ms(expiry, op->expires_at));
    }

    buf_puts(&request->url, "/admin/clients");
    request_send_json(request, "POST", client);
    return authorize(op, request, fault);
}

static void read_token(const struct operation *op, const json_t *client, struct result *result)
{
    const char *token = json_get_text(client, "token");
    const char *expiry = json_get_text(client, "expirationDate");

    /* Some versions do not repeat a token that was bound. */
    result->tokens.access = mem_strdup(op->user_token ? op->user_token : token);
    result->tokens.expires_at = op->expires_at;

    if (result->tokens.access == NULL || (token != NULL && !text_is(token, result->tokens.access)))
        result_fail_on_member(result, "token");
    else if (expiry != NULL && !date_parse(expiry, 0, &result->tokens.expires_at))
        result_fail_on_member(result, "expirationDate");
}

static bool has_same_member(const json_t *a, const json_t *b, const char *name)
{
    const json_t *old = json_object_get(a, name), *new = json_object_get(b, name);

    return old == new || json_equal(old, new);
}

/* `carry` is the user as the first step found them, or NULL for a new one. */
static void check_written(const struct operation *op, struct result *result)
{
    if (op->kind == OP_CREATE || text_is(json_get_text(result->user, "subject"), op->subject))
        result_check_write(result, op, op->carry,
                           op->carry != NULL &&
                               has_same_member(op->carry, result->user, "nickname") &&
                               has_same_member(op->carry, result->user, "picture"));
}

/* Whether the reply lacks a member that the user had, which says nothing of its present value. */
static bool is_partial(const json_t *client, const json_t *before)
{
    return (json_object_get(before, "nickname") && !json_object_get(client, "nickname")) ||
           (json_object_get(before, "picture") && !json_object_get(client, "avatarUrl"));
}

static void read_written(const struct operation *op, const struct vendor_reply *reply,
                         struct result *result)
{
    read_payload_user(op, reply, result);
    if (result->user == NULL)
        return;

    const json_t *client = unwrap(op, reply, result);
    if (op->kind == OP_TOKEN_ISSUE) {
        read_token(op, client, result);
    } else if (is_partial(client, op->carry)) {
        result->carry = json_incref(op->carry);
        result->again = true;
    } else {
        check_written(op, result);
    }
}

static void read_upsert(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    if (op->step == STEP_WRITE) {
        read_written(op, reply, result);
        return;
    }

    read_one(op, reply, result);
    if (op->step == STEP_READ_BACK) {
        check_written(op, result);
        return;
    }

    if (op->kind == OP_CREATE && result->fault.code == FAULT_USER_NOT_FOUND)
        result->fault = (struct fault){0};
    else if (op->kind == OP_CREATE && text_is(json_get_text(result->user, "subject"), op->subject))
        fault_set(&result->fault, FAULT_CONFLICT, "This user exists already. Use PATCH.");
    else if (op->kind == OP_CREATE && result->fault.code == FAULT_NONE)
        result_fail_on_member(result, "_id"); /* the filter was ignored, so absence is unproven */
    result->carry = json_incref(result->user);
    result->again = true;
}

static bool build_revoke(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    /* A body without `token` revokes them all, so only `all_tokens` may lead to one. */
    json_t *body = op->all_tokens ? json_object() : json_pack("{s:s}", "token", op->user_token);

    if (body == NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST, "No token to revoke was given.");

    buf_puts(&request->url, "/admin/clients/");
    percent_encode(&request->url, op->subject);
    buf_puts(&request->url, "/token");
    request_send_json(request, "DELETE", body);
    return authorize(op, request, fault);
}

static void read_revoke(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    const json_t *payload = unwrap(op, reply, result);
    bool success;

    if (json_to_bool(json_object_get(payload, "success"), &success) && !success) {
        result_fail_on_member(result, "success");
    } else if (!op->all_tokens && json_get_int(payload, "revokedTokens", -1) == 0) {
        fault_set(&result->fault, FAULT_NOT_FOUND, "This user has no such token.");
        result->unchanged = true;
    }
}

static void read_proxy(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    if (reply->status == 401)
        fail(op, reply, reply->status, result);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ] = {.build = build_read, .read = read_one},
    [OP_READ_MANY] = {.build = build_many, .read = read_many},
    [OP_READ_TOKEN] = {.build = build_me, .read = read_payload_user},
    [OP_LIST] = {.check = check_list, .build = build_list, .read = read_list},
    [OP_CREATE] = {.check = check_create, .build = build_upsert, .read = read_upsert},
    [OP_UPDATE] = {.build = build_upsert, .read = read_upsert},
    [OP_TOKEN_ISSUE] = {.build = build_upsert, .read = read_upsert},
    [OP_TOKEN_REVOKE] = {.build = build_revoke, .read = read_revoke},
    [OP_PROXY] = {.build = authorize, .read = read_proxy},
};

const struct adapter imkit_adapter = {
    .type = "imkit",
    .settings = settings,
    .settings_size = sizeof(struct imkit),
    .configure = configure,
    .transport = &http_transport,
    .translators = translators,
};
