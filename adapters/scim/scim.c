/* SCIM 2.0 (RFC 7644). Mapping and limits: docs/vendors/scim.md. */
#include <inttypes.h>

#include "adapters/scim/change.h"
#include "adapters/scim/filter.h"
#include "adapters/scim/user.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

#define MEDIA_TYPE "application/scim+json"

/* A filter on so many UUIDs stays under 2 kB, where some servers cut a query off. */
enum { MANY_MAX = 25 };

/* Optional in the RFC, and named as in a ServiceProviderConfig. */
enum feature { FEATURE_FILTER, FEATURE_SORT, FEATURE_PATCH };

static const char *const features[] = {"filter", "sort", "patch", NULL};

enum update_step { STEP_LOOK, STEP_PATCH, STEP_READ_BACK };

struct scim {
    const char *access_token;
    const char *token_endpoint;
    const char *client_id;
    const char *client_secret;
    int client_auth;
    const char *scope;
    bitset unsupported;
    int64_t page_size;
};

static const struct setting settings[] = {
    {SETTING(struct scim, access_token, SETTING_TEXT),
     .flags = SETTING_SECRET | SETTING_SCOPES_CACHE},
    {SETTING(struct scim, token_endpoint, SETTING_URL), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, client_id, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, client_secret, SETTING_TEXT), .flags = SETTING_SECRET},
    {SETTING(struct scim, client_auth, SETTING_CHOICE), .choices = client_auth_names},
    {SETTING(struct scim, scope, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, unsupported, SETTING_CHOICES), .choices = features},
    {SETTING(struct scim, page_size, SETTING_NUMBER), .fallback = "100", .min = 1, .max = 1000},
    {0},
};

static bool check_credentials(const struct scim *app, struct setting_error *error)
{
    if (app->access_token == NULL)
        return (app->token_endpoint && app->client_id && app->client_secret) ||
               setting_refuse(error, "access_token",
                              "missing; give it, or all of token_endpoint, client_id and "
                              "client_secret");
    if (app->token_endpoint || app->client_id || app->client_secret || app->scope)
        return setting_refuse(error, "access_token",
                              "give either this or client credentials, not both");
    return text_is_token(app->access_token) ||
           setting_refuse(error, "access_token", "must be the bare token, without `Bearer`");
}

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    static const char *const no_sorts[] = {NULL};
    const struct scim *app = vendor->settings;
    struct abilities *can = &vendor->abilities;

    if (app->access_token != NULL)
        can->operations &= ~BIT(OP_APP_TOKEN);
    if (app->unsupported & BIT(FEATURE_PATCH))
        can->operations &= ~BIT(OP_UPDATE);

    if (app->unsupported & BIT(FEATURE_FILTER)) {
        can->operations &= ~BIT(OP_READ_MANY);
    } else {
        can->filters = BIT(FILTER_SEARCH) | BIT(FILTER_NICKNAME) | BIT(FILTER_NICKNAME_CONTAINS) |
                       BIT(FILTER_EMAIL) | BIT(FILTER_PREFERRED_USERNAME) | BIT(FILTER_GROUP) |
                       BIT(FILTER_CREATED_FROM) | BIT(FILTER_CREATED_TO) | BIT(FILTER_ATTRIBUTE);
        can->comparisons = BIT(COMPARE_COUNT) - 1;
        can->searched = BIT(FIELD_PREFERRED_USERNAME) | BIT(FIELD_NAME) | BIT(FIELD_NICKNAME) |
                        BIT(FIELD_EMAIL);
    }

    can->sorts = app->unsupported & BIT(FEATURE_SORT) ? no_sorts : scim_sorts;
    can->writable = SCIM_WRITABLE;
    can->page_size = (size_t)app->page_size;
    can->many_size = MIN(can->page_size, MANY_MAX);
    return check_credentials(app, error);
}

/* These name endpoints under /Users; RFC 7643 section 3.1 keeps `bulkId` out of ids. */
static bool could_exist(const char *subject)
{
    return !text_is(subject, ".search") && strstr(subject, "bulkId") == NULL;
}

static const char *token_of(const struct operation *op)
{
    const struct scim *app = op->vendor->settings;

    return app->access_token ? app->access_token : op->app_token;
}

static void start(const struct operation *op, struct vendor_request *request, const char *path)
{
    buf_puts(&request->url, path);
    request_add_bearer(request, token_of(op));
    request_add_header(request, "Accept", MEDIA_TYPE ", application/json");
    request->repeatable = true;
}

static void send_body(struct vendor_request *request, const char *method, json_t *body)
{
    request->method = method;
    request->repeatable = false;
    request_add_header(request, "Content-Type", MEDIA_TYPE);
    json_write(&request->body, body);
    json_decref(body);
}

/* RFC 7644 section 3.12. */
static void fail(const struct operation *op, const struct vendor_reply *reply,
                 struct result *result)
{
    bool writing = reply->request->body.len > 0;
    bool querying = op->kind == OP_LIST && (op->query->filter_count > 0 || op->query->sort != NULL);
    struct fault *fault = &result->fault;
    int status = reply->status;

    result->message = json_text(scim_get(reply->json, "detail"));
    result->token_rejected = status == 401;

    /* A web server's own page for 404 says that base_url is wrong, and nothing of the user. */
    if (status == 404 && op->subject != NULL && (reply->json != NULL || reply->body_len == 0))
        fault_set_code(fault, FAULT_USER_NOT_FOUND);
    else if (querying && (status == 400 || status == 501))
        fault_set(fault, FAULT_UNSUPPORTED, "This provider refuses this filter or sort.");
    else if (status == 401 || status == 403)
        fault_set_code(fault, FAULT_PROVIDER_MISCONFIGURED);
    else if (writing && status == 409)
        fault_set(
            fault, FAULT_CONFLICT,
            "Another user has this preferred_username, or another value that must be unique.");
    else if (writing && status == 412)
        fault_set(fault, FAULT_CONFLICT,
                  "The user was changed meanwhile, so this change was not made. Send it again.");
    else if (writing && status == 400)
        fault_set(fault, FAULT_INVALID_REQUEST, "The provider refuses a field or its value.");
    else if (writing && (status == 405 || status == 501))
        fault_set(fault, FAULT_UNSUPPORTED, "This provider does not take this kind of write.");
    else
        result_fail_by_status(result, reply, status);
}

static bool succeeded(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (reply_succeeded(reply) && json_is_object(reply->json))
        return true;
    fail(op, reply, result);
    return false;
}

/* Reading */

static bool build_read(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    start(op, request, "/Users/");
    percent_encode(&request->url, op->subject);
    return true;
}

static void read_one(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    if (succeeded(op, reply, result))
        result->user = scim_read_user(op, reply->json, result);
}

static bool build_read_many(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    start(op, request, "/Users");
    scim_add_ids(&request->url, op->subjects);
    return true;
}

static bool check_list(const struct operation *op, struct fault *fault)
{
    return scim_check_query(op->query, fault);
}

static bool build_list(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    start(op, request, "/Users");
    scim_add_query(&request->url, op->query);
    url_add_int(&request->url, "startIndex", op->offset + 1);
    url_add_int(&request->url, "count", (int64_t)op->limit);
    return true;
}

static void read_list(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (!succeeded(op, reply, result))
        return;

    const char *resources = scim_spelling(reply->json, "Resources");
    result->total = json_get_int(reply->json, scim_spelling(reply->json, "totalResults"), -1);

    if (result->total < 0)
        result_fail_on_member(result, "totalResults");
    else if (op->offset >= result->total) /* where some servers start again from the top */
        result->users = json_array();
    else if (json_array_size(json_object_get(reply->json, resources)) == 0)
        result_fail_on_member(result, "Resources");
    else if (result_take_users(result, op, reply->json, resources, scim_read_user))
        result->more = (int64_t)json_array_size(result->users) < result->total - op->offset;
}

/* Writing */

static bool check_create(const struct operation *op, struct fault *fault)
{
    if (op->subject != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider chooses the `subject` itself. Leave it out; an id of your "
                         "own goes in `attributes.externalId`.");
    if (json_get_text(op->body, "preferred_username") == NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "This provider needs a `preferred_username` for each user.");
    return scim_check_changes(op->body, fault);
}

static bool build_create(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    start(op, request, "/Users");
    send_body(request, "POST", scim_new_resource(op->body));
    return true;
}

static bool check_update(const struct operation *op, struct fault *fault)
{
    return scim_check_changes(op->body, fault);
}

/* A list is written back whole, which would undo what was done to it since it was read. */
static bool writes_a_list(const json_t *operations)
{
    for (size_t i = 0; i < json_array_size(operations); i++) {
        if (json_is_array(json_object_get(json_array_get(operations, i), "value")))
            return true;
    }
    return false;
}

static bool build_update(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    json_t *operations = json_object_get(op->carry, "operations");
    const char *version = json_get_text(op->carry, "version");

    build_read(op, request, fault);
    if (op->step != STEP_PATCH)
        return true;

    if (version != NULL && !text_has_control(version) && writes_a_list(operations))
        request_add_header(request, "If-Match", version);
    send_body(request, "PATCH",
              json_pack("{s:[s], s:O}", "schemas", "urn:ietf:params:scim:api:messages:2.0:PatchOp",
                        "Operations", operations));
    return true;
}

static void read_update(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    if (op->step == STEP_PATCH && reply_succeeded(reply) && scim_get(reply->json, "id") == NULL) {
        result->again = true;
        return;
    }

    read_one(op, reply, result);
    if (op->step != STEP_LOOK || result->user == NULL)
        return;

    json_t *operations = scim_operations(reply->json, op->body);
    result->again = json_array_size(operations) > 0;
    result->carry = json_pack("{s:o, s:s*}", "operations", operations, "version",
                              json_text(scim_get(scim_get(reply->json, "meta"), "version")));
}

/* The rest */

static bool build_app_token(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    const struct scim *app = op->vendor->settings;
    const struct oauth_client client = {app->client_id, app->client_secret, app->client_auth};
    const char *const form[] = {"grant_type", "client_credentials", "scope", app->scope, NULL};

    request_send_oauth_form(request, app->token_endpoint, &client, form);
    return true;
}

static void read_app_token(const struct operation *op, const struct vendor_reply *reply,
                           struct result *result)
{
    const json_t *members = result_take_oauth_reply(result, op, reply);

    if (members != NULL)
        result_take_oauth_tokens(result, members);
}

static bool build_proxy(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    return request_add_sole_bearer(request, token_of(op), fault);
}

static void read_proxy(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    if (reply->status == 401)
        fail(op, reply, result);
}

/* First the users, since a server may describe itself to anyone. */
static bool build_probe(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    start(op, request, op->step == 0 ? "/Users?count=1" : "/ServiceProviderConfig");
    return true;
}

/* A server may ignore a parameter that it does not know, which would drop a filter unnoticed. */
static void read_probe(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const struct scim *app = op->vendor->settings;

    if (op->step == 0) {
        read_list(op, reply, result);
        result->again = true;
        return;
    }

    for (size_t i = 0; features[i] != NULL; i++) {
        if (!(app->unsupported & BIT(i)) &&
            json_is_false(scim_get(scim_get(reply->json, features[i]), "supported"))) {
            fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                      "The provider says that it cannot %s. Add `%s` to `unsupported`.",
                      features[i], features[i]);
            return;
        }
    }

    int64_t most = json_integer_value(scim_get(scim_get(reply->json, "filter"), "maxResults"));
    if (most > 0 && most < (int64_t)op->vendor->abilities.many_size)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The provider gives %" PRId64 " users at most. Set `page_size` to that.", most);
}

const struct adapter scim_adapter = {
    .type = "scim",
    .settings = settings,
    .settings_size = sizeof(struct scim),
    .configure = configure,
    .could_exist = could_exist,
    .translators =
        {
            [OP_READ] = {.build = build_read, .read = read_one},
            [OP_READ_MANY] = {.build = build_read_many, .read = read_list},
            [OP_LIST] = {.check = check_list, .build = build_list, .read = read_list},
            [OP_CREATE] = {.check = check_create, .build = build_create, .read = read_one},
            [OP_UPDATE] = {.check = check_update, .build = build_update, .read = read_update},
            [OP_APP_TOKEN] = {.build = build_app_token, .read = read_app_token},
            [OP_PROXY] = {.build = build_proxy, .read = read_proxy},
            [OP_PROBE] = {.build = build_probe, .read = read_probe},
        },
};
