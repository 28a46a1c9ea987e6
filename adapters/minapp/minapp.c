/* minapp's settings and user endpoints. */
#include "adapters/minapp/minapp.h"

#include "adapters/common/http.h"
#include "adapters/common/merge_patch.h"
#include "adapters/common/results.h"
#include "adapters/common/written.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

/* The vendor answers 502 to a longer URL. IDS_MAX ids take a third of it. */
enum { URL_MAX = 16386, PAGE_MAX = 1000, IDS_MAX = 250 };

#define V1_PROFILES "/oserve/v1/miniapp/user-profile/"

/* The vendor versions each endpoint by itself. */
static const struct {
    const char *read;
    const char *update;
    const char *account;
    const char *password_member;
} endpoints[] = {
    [MINAPP_API_1_9] = {"/oserve/v1.9/miniapp/user_profile/", "/oserve/v1.9/miniapp/user_profile/",
                        "/oserve/v2.0/miniapp/user/account/", "password"},
    [MINAPP_API_2] = {"/oserve/v2.2/miniapp/user_profile/", "/oserve/v2.6/miniapp/user_profile/",
                      "/oserve/v2.1/miniapp/user/account/", "new_password"},
};

static const char *const api_names[] = {[MINAPP_API_1_9] = "1.9", [MINAPP_API_2] = "2", NULL};

static const struct setting settings[] = {
    {SETTING(struct minapp, client_id, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct minapp, client_secret, SETTING_TEXT), .flags = SETTING_SECRET},
    {SETTING(struct minapp, access_token, SETTING_TEXT),
     .flags = SETTING_SECRET | SETTING_CACHE_IDENTITY},
    {SETTING(struct minapp, env_id, SETTING_TEXT), .flags = SETTING_CACHE_IDENTITY},
    {SETTING(struct minapp, api, SETTING_CHOICE), .choices = api_names, .fallback = "1.9"},
    {SETTING(struct minapp, read_groups, SETTING_BOOL)},
    {0},
};

static const char *const sorts[] = {
    "created_at", "-created_at", "updated_at", "-updated_at", "nickname", "-nickname",
    "subject",    "-subject",    "attributes", "-attributes", NULL,
};

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    const struct minapp *app = vendor->settings;
    struct capabilities *can = &vendor->capabilities;

    if (app->access_token != NULL && app->client_secret != NULL)
        return setting_refuse(error, "access_token", "give either this or client_secret, not both");
    if (app->access_token == NULL && (app->client_id == NULL || app->client_secret == NULL))
        return setting_refuse(error, app->client_id ? "client_secret" : "client_id",
                              "missing; give client_id and client_secret, or access_token");
    if (vendor->base_url == NULL)
        vendor->base_url = "https://cloud.minapp.com";

    if (app->access_token != NULL)
        can->operations &= ~(BIT(OP_APP_TOKEN) | BIT(OP_REFRESH));
    if (app->read_groups)
        can->operations &= ~BIT(OP_READ_MANY);

    can->filters = BIT(FILTER_SEARCH) | BIT(FILTER_NICKNAME) | BIT(FILTER_NICKNAME_CONTAINS) |
                   BIT(FILTER_GENDER) | BIT(FILTER_GROUP) | BIT(FILTER_WECHAT_OPENID) |
                   BIT(FILTER_WECHAT_UNIONID) | BIT(FILTER_CREATED_FROM) | BIT(FILTER_CREATED_TO) |
                   BIT(FILTER_ATTRIBUTE);
    can->comparisons = BIT(COMPARE_COUNT) - 1;
    can->sorts = sorts;
    can->searched = BIT(FIELD_NICKNAME);
    can->writable = BIT(FIELD_ATTRIBUTES);
    can->credentials = BIT(FIELD_PREFERRED_USERNAME) | BIT(FIELD_EMAIL);
    can->page_size = PAGE_MAX;
    can->many_size = IDS_MAX;
    can->url_max = URL_MAX;
    return true;
}

/* Each id has only one valid spelling, or `007` and `7` would be cached as two users. */
static bool could_exist(const char *subject)
{
    int64_t id;

    return subject[0] >= '1' && subject[0] <= '9' && text_to_int(subject, &id);
}

static int api_of(const struct operation *op)
{
    return ((const struct minapp *)op->vendor->settings)->api;
}

static bool authorize(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    const struct minapp *app = op->vendor->settings;

    request_add_bearer(request, app->access_token ? app->access_token : op->app_token);
    if (app->env_id != NULL)
        request_add_header(request, "X-Hydrogen-Env-ID", app->env_id);
    return true;
}

/* No error body is documented, so the status decides. */
static bool succeeded(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (reply_succeeded(reply) && json_is_object(reply->json))
        return true;

    result->message = minapp_message(reply);
    result->token_rejected = reply->status == 401;

    if (reply->status == 400 && op->kind != OP_READ && op->kind != OP_READ_MANY)
        fault_set(&result->fault, FAULT_INVALID_REQUEST, "The provider refused the %s.",
                  op->kind == OP_LIST ? "query: an unknown field, or a value of the wrong type"
                  : op->kind == OP_UPDATE
                      ? "change: an unknown field, or a value of the wrong type"
                      : "change: a bad password or email, or a name or email that is taken");
    else if (reply->status == 402)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The app's account with the provider is in arrears.");
    else if (reply->status == 401 || reply->status == 403)
        fault_set_code(&result->fault, FAULT_PROVIDER_MISCONFIGURED);
    else if (reply->status == 404 && op->subject != NULL)
        fault_set_code(&result->fault, FAULT_USER_NOT_FOUND);
    else
        result_fail_by_status(result, reply, reply->status);
    return false;
}

static bool build_get(const struct operation *op, struct vendor_request *request,
                      struct fault *fault)
{
    buf_printf(&request->url, "%s%s/", endpoints[api_of(op)].read, op->subject);
    request->repeatable = true;
    return authorize(op, request, fault);
}

/* Only v1 tells a user's groups, so `read_groups` asks it as a second step. */
static bool build_read(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    if (op->step == 0)
        return build_get(op, request, fault);

    buf_puts(&request->url, V1_PROFILES);
    url_add_param(&request->url, "user_id", op->subject);
    request->repeatable = true;
    return authorize(op, request, fault);
}

static void add_groups(const struct operation *op, json_t *body, struct result *result)
{
    /* The documents show this reply both as the bare row and as a list. */
    json_t *rows = json_object_get(body, "objects");
    json_t *row = rows ? json_array_get(rows, 0) : body;
    json_t *v1_user = row ? minapp_read_v1_user(op, row, result) : NULL;

    result->user = json_incref(op->carry);
    if (rows != NULL && !json_is_array(rows))
        result_fail_on_member(result, "objects");
    else if (v1_user != NULL && !text_is(json_get_text(v1_user, "subject"), op->subject))
        result_fail_on_member(result, "user_id");
    else if (json_object_get(v1_user, "groups") != NULL)
        json_object_set(result->user, "groups", json_object_get(v1_user, "groups"));
    json_decref(v1_user);
}

static void read_one(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    const struct minapp *app = op->vendor->settings;

    if (op->step > 0 && reply->status == 404) {
        result->user = json_incref(op->carry);
    } else if (!succeeded(op, reply, result)) {
        return;
    } else if (op->step > 0) {
        add_groups(op, reply->json, result);
    } else if (app->read_groups) {
        result->carry = minapp_read_user(op, reply->json, result);
        result->again = true;
    } else {
        result->user = minapp_read_user(op, reply->json, result);
    }
}

static bool build_many(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    buf_puts(&request->url, endpoints[api_of(op)].read);
    minapp_add_where_ids(request, op->subjects);
    request->repeatable = true;
    return authorize(op, request, fault);
}

static bool uses_v1(const struct operation *op)
{
    return op->kind == OP_LIST && query_filter(op->query, FILTER_GROUP) != NULL;
}

static bool build_list(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    if (uses_v1(op)) {
        buf_puts(&request->url, V1_PROFILES);
        minapp_add_v1_filters(request, op->query);
    } else {
        buf_puts(&request->url, endpoints[api_of(op)].read);
        minapp_add_where(request, op->query);
        if (api_of(op) == MINAPP_API_2)
            url_add_int(&request->url, "return_total_count", 1);
    }
    url_add_int(&request->url, "limit", (int64_t)op->limit);
    url_add_int(&request->url, "offset", op->offset);
    request->repeatable = true;
    return authorize(op, request, fault);
}

static void read_list(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    const json_t *meta = json_object_get(reply->json, "meta");

    if (!succeeded(op, reply, result) ||
        !result_take_users(result, op, reply->json, "objects",
                           uses_v1(op) ? minapp_read_v1_user : minapp_read_user))
        return;
    if (!json_is_object(meta)) {
        result_fail_on_member(result, "meta");
        return;
    }

    /* `next` may point into another API, so it serves as a flag only. */
    result->more = json_get_text(meta, "next") != NULL;
    result_take_start(result, op, json_object_get(meta, "offset"), 0);
    result_take_total(result, meta, "total_count");
}

static void read_many(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (status_refuses_query(reply->status)) {
        result_read_each_by_id(result);
        return;
    }
    read_list(op, reply, result);
    result_check_coverage(result);
}

/* The vendor would run a member such as `$incr_by` instead of storing it. */
static bool holds_operator(json_t *value)
{
    const char *name;
    json_t *member;
    size_t i;

    json_object_foreach (value, name, member) {
        if (name[0] == '$' || holds_operator(member))
            return true;
    }
    json_array_foreach (value, i, member) {
        if (holds_operator(member))
            return true;
    }
    return false;
}

static bool check_update(const struct operation *op, struct fault *fault)
{
    json_t *attributes = json_object_get(op->body, "attributes"), *value;
    const char *name;

    if (json_object_size(attributes) == 0)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "Name each of the `attributes` to change; null clears one.");

    json_object_foreach (attributes, name, value) {
        if (minapp_is_mapped(name) || text_is(name, "created_by") ||
            text_is(name, "is_authorized") || text_is(name, "issueAccessToken") ||
            !text_only(name, TEXT_ALNUM "_"))
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "`attributes.%s` is not a custom field, so it cannot be written.",
                             name);
        if (holds_operator(value))
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "`attributes.%s` holds a member that starts with `$`, which this "
                             "provider would take for an update operator.",
                             name);
    }
    return true;
}

/* The vendor replaces a column whole, so merging into an object starts from its present value. */
static bool must_read_first(const struct operation *op)
{
    const char *name;
    json_t *value;

    json_object_foreach (json_object_get(op->body, "attributes"), name, value) {
        if (json_is_object(value))
            return op->step == 0;
    }
    return false;
}

/* Whether the reply to an update lacks a changed column, which says nothing of its value. */
static bool is_partial(const struct operation *op, const json_t *row)
{
    const char *name;
    json_t *value;

    json_object_foreach (json_object_get(op->body, "attributes"), name, value) {
        if (json_object_get(row, name) == NULL)
            return true;
    }
    return false;
}

static bool is_reading_back(const struct operation *op)
{
    return json_is_true(json_object_get(op->carry, "written"));
}

static bool build_update(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    const char *name;
    json_t *value;

    if (must_read_first(op) || is_reading_back(op))
        return build_get(op, request, fault);

    json_t *columns = json_object();
    const json_t *row = json_object_get(op->carry, "row");
    json_object_foreach (json_object_get(op->body, "attributes"), name, value)
        json_object_set_new(columns, name, merge_patch(json_object_get(row, name), value));

    buf_printf(&request->url, "%s%s/", endpoints[api_of(op)].update, op->subject);
    request_send_json(request, "PUT", columns);
    return authorize(op, request, fault);
}

static void read_update(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    if (!succeeded(op, reply, result))
        return;

    result->user = minapp_read_user(op, reply->json, result);
    if (must_read_first(op)) {
        result->carry = json_pack("{s:O, s:O*}", "row", reply->json, "user", result->user);
        result->again = true;
    } else if (!is_reading_back(op) && is_partial(op, reply->json)) {
        result->carry =
            json_pack("{s:b, s:O*}", "written", true, "user", json_object_get(op->carry, "user"));
        result->again = true;
    } else if (text_is(json_get_text(result->user, "subject"), op->subject)) {
        const json_t *before = json_object_get(op->carry, "user");

        result_check_write(result, op, before,
                           json_equal(json_object_get(before, "attributes"),
                                      json_object_get(result->user, "attributes")));
    }
}

static bool check_credentials(const struct operation *op, struct fault *fault)
{
    const char *name;
    json_t *value;

    json_object_foreach (op->body, name, value) {
        if (json_is_null(value) && api_of(op) == MINAPP_API_1_9)
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "This provider can clear `%s` only with api: \"2\".", name);
    }
    return true;
}

static bool build_credentials(const struct operation *op, struct vendor_request *request,
                              struct fault *fault)
{
    buf_printf(&request->url, "%s%s/", endpoints[api_of(op)].account, op->subject);
    request_send_json(
        request, "PUT",
        json_pack("{s:O*, s:O*, s:O*}", "username", json_object_get(op->body, "preferred_username"),
                  "email", json_object_get(op->body, "email"),
                  endpoints[api_of(op)].password_member, json_object_get(op->body, "password")));
    return authorize(op, request, fault);
}

static void read_credentials(const struct operation *op, const struct vendor_reply *reply,
                             struct result *result)
{
    if (succeeded(op, reply, result))
        result->user = minapp_read_account(op, reply->json, result);
    result_check_write(result, op, NULL, false);
}

static void read_proxy(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    if (reply->status == 401)
        succeeded(op, reply, result);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ] = {.build = build_read, .read = read_one},
    [OP_READ_MANY] = {.build = build_many, .read = read_many},
    [OP_LIST] = {.check = minapp_check_query, .build = build_list, .read = read_list},
    [OP_UPDATE] = {.check = check_update, .build = build_update, .read = read_update},
    [OP_CREDENTIALS] = {.check = check_credentials,
                        .build = build_credentials,
                        .read = read_credentials},
    [OP_APP_TOKEN] = {.build = minapp_build_authorize, .read = minapp_read_token},
    [OP_REFRESH] = {.build = minapp_build_refresh, .read = minapp_read_token},
    [OP_PROXY] = {.build = authorize, .read = read_proxy},
};

const struct adapter minapp_adapter = {
    .type = "minapp",
    .settings = settings,
    .settings_size = sizeof(struct minapp),
    .configure = configure,
    .could_exist = could_exist,
    .transport = &http_transport,
    .translators = translators,
};
