/* SCIM 2.0 (RFC 7644). Mapping and limits: docs/vendors/scim.md. */
#include "adapters/scim/scim.h"

#include <inttypes.h>

#include "adapters/common/http.h"
#include "adapters/common/oauth.h"
#include "adapters/common/proxy.h"
#include "adapters/common/results.h"
#include "adapters/scim/change.h"
#include "adapters/scim/filter.h"
#include "adapters/scim/user.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

/* A filter on so many UUIDs stays under 2 kB, where some servers cut a query off. */
enum { MANY_MAX = 25 };

/* Optional in the RFC, and named as in a ServiceProviderConfig. */
enum feature { FEATURE_FILTER, FEATURE_SORT, FEATURE_PATCH };

static const char *const features[] = {"filter", "sort", "patch", NULL};

static const char *const pagings[] = {
    [PAGING_OFFSET] = "index", [PAGING_TOKEN] = "cursor", [PAGING_EITHER] = "auto", NULL};

struct scim {
    const char *access_token;
    const char *token_endpoint;
    const char *client_id;
    const char *client_secret;
    int client_auth;
    const char *scope;
    const char *grant_type;
    const char **token_params;
    bitset unsupported;
    int pagination; /* enum paging */
    int64_t page_size;

    struct buf token_params_text;
};

static const struct setting settings[] = {
    {SETTING(struct scim, access_token, SETTING_TEXT),
     .flags = SETTING_SECRET | SETTING_CACHE_IDENTITY},
    {SETTING(struct scim, token_endpoint, SETTING_URL), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, client_id, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, client_secret, SETTING_TEXT), .flags = SETTING_SECRET},
    {SETTING(struct scim, client_auth, SETTING_CHOICE), .choices = client_auth_names},
    {SETTING(struct scim, scope, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct scim, grant_type, SETTING_TEXT)},
    {SETTING(struct scim, token_params, SETTING_PAIRS)},
    {SETTING(struct scim, pagination, SETTING_CHOICE), .choices = pagings, .fallback = "auto"},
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
    if (app->token_endpoint || app->client_id || app->client_secret || app->scope ||
        app->grant_type || app->token_params)
        return setting_refuse(error, "access_token",
                              "give either this or client credentials, not both");
    return text_is_token(app->access_token) ||
           setting_refuse(error, "access_token", "must be the bare token, without `Bearer`");
}

static bool check_token_params(const char *const *pair, struct setting_error *error)
{
    static const char *const taken[] = {"grant_type", "scope", "client_id", "client_secret", NULL};

    for (; pair != NULL && pair[0] != NULL; pair += 2) {
        if (!text_only(pair[0], TEXT_ALNUM "-_."))
            return setting_refuse(error, "token_params",
                                  "a name may hold letters, digits, -, _ and .");
        if (text_index(taken, pair[0]) >= 0)
            return setting_refuse(error, "token_params",
                                  "grant_type, scope, client_id and client_secret are settings of "
                                  "their own");
    }
    return true;
}

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    static const char *const no_sorts[] = {NULL};
    struct scim *app = vendor->settings;
    struct capabilities *can = &vendor->capabilities;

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
    can->paging = app->pagination;

    /* A parameter such as an account's id decides whose users the token reaches. */
    text_join(&app->token_params_text, app->token_params);
    vendor->identity = app->token_params_text.data;
    return check_credentials(app, error) && check_token_params(app->token_params, error);
}

static void release(void *app)
{
    buf_free(&((struct scim *)app)->token_params_text);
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

void scim_start_request(const struct operation *op, struct vendor_request *request,
                        const char *path)
{
    buf_puts(&request->url, path);
    request_add_bearer(request, token_of(op));
    request_add_header(request, "Accept", SCIM_MEDIA_TYPE ", application/json");
    request->repeatable = true;
}

static const char *error_type(const struct vendor_reply *reply)
{
    return json_text(scim_get(reply->json, "scimType"));
}

/* RFC 7644 section 3.12. */
static void fail(const struct operation *op, const struct vendor_reply *reply,
                 struct result *result)
{
    bool writing = reply->request->body.len > 0;
    bool querying = op->kind == OP_LIST && (op->query->filter_count > 0 || op->query->sort != NULL);
    struct fault *fault = &result->fault;
    const char *type = error_type(reply);
    int status = reply->status;

    result->message = json_text(scim_get(reply->json, "detail"));
    result->token_rejected = status == 401;

    /* A web server's own page for 404 says that base_url is wrong, and nothing of the user. */
    if (status == 404 && op->subject != NULL && (reply->json != NULL || reply->body_len == 0))
        fault_set_code(fault, FAULT_USER_NOT_FOUND);
    else if (op->page_token != NULL && (status == 400 || status == 410))
        fault_set(fault, FAULT_INVALID_REQUEST,
                  "The provider no longer takes the place that this `cursor` holds, which has "
                  "probably expired. Start the listing again.");
    else if (op->by_token && text_is(type, "invalidCount"))
        fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The provider refuses pages of this size. Lower `page_size`.");
    else if (querying && status_refuses_query(status))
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
    else if (writing && status == 400 && op->kind == OP_UPDATE &&
             (type == NULL || text_is(type, "mutability")))
        fault_set(fault, FAULT_UNSUPPORTED, "This provider refuses to patch one of these fields.");
    else if (writing && (status == 400 || status == 413 || status == 422))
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

bool scim_build_read(const struct operation *op, struct vendor_request *request,
                     struct fault *fault)
{
    scim_start_request(op, request, "/Users/");
    percent_encode(&request->url, op->subject);
    return true;
}

void scim_read_one(const struct operation *op, const struct vendor_reply *reply,
                   struct result *result)
{
    if (succeeded(op, reply, result))
        result->user = scim_read_user(op, reply->json, result);
}

static bool build_read_many(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    scim_start_request(op, request, "/Users");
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
    scim_start_request(op, request, "/Users");
    scim_add_query(&request->url, op->query);
    if (op->by_token)
        url_add_param(&request->url, "cursor", op->page_token ? op->page_token : "");
    else
        url_add_int(&request->url, "startIndex", op->offset + 1);
    url_add_int(&request->url, "count", (int64_t)op->limit);
    return true;
}

/* A ListResponse may leave out `Resources` if its other members show that the page is empty. */
static void read_resources(const struct operation *op, const struct vendor_reply *reply,
                           struct result *result)
{
    if (!succeeded(op, reply, result) ||
        !result_take_total(result, reply->json, scim_spelling(reply->json, "totalResults")))
        return;

    const char *name = scim_spelling(reply->json, "Resources");
    const json_t *resources = json_object_get(reply->json, name);
    bool counted = result->total >= 0 || scim_get(reply->json, "itemsPerPage") != NULL;
    bool first = op->offset == 0 && op->page_token == NULL;
    bool empty = scim_get(reply->json, "nextCursor") || (counted && !(first && result->total > 0));

    if (empty && (resources == NULL || json_is_null(resources)))
        result->users = json_array();
    else
        result_take_users(result, op, reply->json, name, scim_read_user);
}

/*
 * Few servers can filter on `id` with `or`. Some refuse, in many ways, and some find nobody, so
 * only a read by id can tell that a user does not exist.
 */
static void read_many(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    int status = reply->status;

    read_resources(op, reply, result);
    result->inconclusive = true;
    if (result->fault.code != FAULT_NONE && status != 401 && status != 429 && status <= 501)
        result_read_each_by_id(result);
}

/* A server that pages by cursor only (RFC 9865) may refuse `startIndex`, or else ignore it. */
static void read_list(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    bool may_switch = op->vendor->capabilities.paging == PAGING_EITHER && !op->by_token;
    json_t *next = json_id_text(scim_get(reply->json, "nextCursor"));

    if (may_switch && reply->status == 400 && !text_is(error_type(reply), "invalidFilter")) {
        result->users = json_array();
        result->use_token = true;
    } else {
        read_resources(op, reply, result);
        result_take_start(result, op, scim_get(reply->json, "startIndex"), 1);
        result->next_token = mem_strdup(json_text(next));
        result->more = next != NULL;
        result->use_token = may_switch && next != NULL && op->offset == 0;
    }
    json_decref(next);
}

/* The rest */

static bool build_app_token(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    const struct scim *app = op->vendor->settings;
    const struct oauth_client client = {app->client_id, app->client_secret, app->client_auth};
    const char *grant_type = app->grant_type ? app->grant_type : "client_credentials";
    const char *const form[] = {"grant_type", grant_type, "scope", app->scope, NULL};

    request_send_oauth_form(request, app->token_endpoint, &client, form);
    request_add_to_form(request, app->token_params);
    return true;
}

static void read_app_token(const struct operation *op, const struct vendor_reply *reply,
                           struct result *result)
{
    const json_t *members = result_take_oauth_reply(result, op, reply);

    if (members != NULL)
        result_take_oauth_tokens(result, members);

    /* A parameter may be a secret, and the engine does not know to scrub it. */
    if (((const struct scim *)op->vendor->settings)->token_params != NULL)
        result->message = NULL;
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

/* The probe lists users first, since a server may give its configuration to anyone. */
static bool build_probe(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    scim_start_request(op, request, op->step == 0 ? "/Users?count=1" : "/ServiceProviderConfig");
    return true;
}

/* A server may ignore a parameter that it does not know, which would drop a filter unnoticed. */
static void read_probe(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const struct scim *app = op->vendor->settings;

    if (op->step == 0) {
        read_resources(op, reply, result);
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
    if (most > 0 && most < (int64_t)op->vendor->capabilities.many_size)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The provider gives %" PRId64 " users at most. Set `page_size` to that.", most);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ] = {.build = scim_build_read, .read = scim_read_one},
    [OP_READ_MANY] = {.build = build_read_many, .read = read_many},
    [OP_LIST] = {.check = check_list, .build = build_list, .read = read_list},
    [OP_CREATE] = {.check = scim_check_create,
                   .build = scim_build_create,
                   .read = scim_read_create},
    [OP_UPDATE] = {.check = scim_check_update,
                   .build = scim_build_update,
                   .read = scim_read_update},
    [OP_APP_TOKEN] = {.build = build_app_token, .read = read_app_token},
    [OP_PROXY] = {.build = build_proxy, .read = read_proxy},
    [OP_PROBE] = {.build = build_probe, .read = read_probe},
};

const struct adapter scim_adapter = {
    .type = "scim",
    .settings = settings,
    .settings_size = sizeof(struct scim),
    .configure = configure,
    .release = release,
    .could_exist = could_exist,
    .transport = &http_transport,
    .translators = translators,
};
