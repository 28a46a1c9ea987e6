/* Alipay's mini-program platform, which each wallet hosts. See docs/vendors/alipay.md. */
#include <stdio.h>

#include "adapters/alipay/signature.h"
#include "adapters/alipay/user.h"
#include "adapters/common/http.h"
#include "adapters/common/proxy.h"
#include "adapters/common/results.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { CODE_MAX = 64, TOKEN_MAX = 128 };

enum time_format { TIME_ISO_MS, TIME_ISO, TIME_EPOCH_MS };

struct alipay {
    const char *client_id;
    const char *auth_client_id;
    const char *app_id;
    const char *private_key;
    const char *wallet_public_key;
    int64_t key_version;
    const char *token_path;
    const char *user_info_path;
    const char *revoke_path;
    bool sign_prefix;
    int signature_encoding; /* enum signature_encoding */
    int time_format;        /* enum time_format */
    const char *customer_belongs_to;
    const char *extend_info;
    const char **headers;

    EVP_PKEY *signing_key;
    EVP_PKEY *wallet_key;
};

static const char *const encodings[] = {"percent", "base64", "base64url", NULL};
static const char *const time_formats[] = {"iso_ms", "iso", "epoch_ms", NULL};

static const struct setting settings[] = {
    {SETTING(struct alipay, client_id, SETTING_TEXT), .flags = SETTING_REQUIRED | SETTING_IDENTITY},
    {SETTING(struct alipay, auth_client_id, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct alipay, app_id, SETTING_TEXT), .flags = SETTING_IDENTITY},
    {SETTING(struct alipay, private_key, SETTING_BLOCK),
     .flags = SETTING_REQUIRED | SETTING_SECRET},
    {SETTING(struct alipay, wallet_public_key, SETTING_BLOCK), .flags = SETTING_REQUIRED},
    {SETTING(struct alipay, key_version, SETTING_NUMBER), .fallback = "1", .max = INT32_MAX},
    {SETTING(struct alipay, token_path, SETTING_TEXT), .fallback = "/v2/authorizations/applyToken"},
    {SETTING(struct alipay, user_info_path, SETTING_TEXT), .fallback = "/v2/users/inquiryUserInfo"},
    {SETTING(struct alipay, revoke_path, SETTING_TEXT), .fallback = "/v2/authorizations/revoke"},
    {SETTING(struct alipay, sign_prefix, SETTING_BOOL), .fallback = "true"},
    {SETTING(struct alipay, signature_encoding, SETTING_CHOICE), .choices = encodings},
    {SETTING(struct alipay, time_format, SETTING_CHOICE), .choices = time_formats},
    {SETTING(struct alipay, customer_belongs_to, SETTING_TEXT)},
    {SETTING(struct alipay, extend_info, SETTING_TEXT)},
    {SETTING(struct alipay, headers, SETTING_PAIRS)},
    {0},
};

/* The codes of status F, v1's spellings among them. Any other is a provider_error. */
static const struct {
    const char *name;
    enum fault_code code;
} failures[] = {
    {"INVALID_ACCESS_TOKEN", FAULT_INVALID_USER_TOKEN},
    {"EXPIRED_ACCESS_TOKEN", FAULT_INVALID_USER_TOKEN},
    {"INVALID_AUTHCODE", FAULT_INVALID_GRANT},
    {"USED_AUTHCODE", FAULT_INVALID_GRANT},
    {"EXPIRED_AUTHCODE", FAULT_INVALID_GRANT},
    {"INVALID_CODE", FAULT_INVALID_GRANT},
    {"USED_CODE", FAULT_INVALID_GRANT},
    {"EXPIRED_CODE", FAULT_INVALID_GRANT},
    {"INVALID_REFRESH_TOKEN", FAULT_INVALID_GRANT},
    {"USED_REFRESH_TOKEN", FAULT_INVALID_GRANT},
    {"EXPIRED_REFRESH_TOKEN", FAULT_INVALID_GRANT},
    {"REQUEST_TRAFFIC_EXCEED_LIMIT", FAULT_RATE_LIMITED},
    {"UNKNOWN_EXCEPTION", FAULT_PROVIDER_UNAVAILABLE},
    {"INVALID_AUTH_CLIENT", FAULT_PROVIDER_MISCONFIGURED},
    {"INVALID_AUTH_CLIENT_STATUS", FAULT_PROVIDER_MISCONFIGURED},
    {"AUTH_CLIENT_UNSUPPORTED_GRANT_TYPE", FAULT_PROVIDER_MISCONFIGURED},
    {"REFERENCE_CLIENT_ID_NOT_MATCH", FAULT_PROVIDER_MISCONFIGURED},
    {"INVALID_AGENT_TOKEN", FAULT_PROVIDER_MISCONFIGURED},
    {"EXPIRED_AGENT_TOKEN", FAULT_PROVIDER_MISCONFIGURED},
    {"INVALID_API", FAULT_PROVIDER_MISCONFIGURED},
    {"ACCESS_DENIED", FAULT_PROVIDER_MISCONFIGURED},
};

/* A wallet that cannot tell who is asking may leave these unsigned. */
static const char *const signature_failures[] = {
    "INVALID_SIGNATURE", "SIGNATURE_INVALID", "INVALID_CLIENT", "TIMESTAMP_INVALID", NULL,
};

static bool check_path(const char *path, const char *key, struct setting_error *error)
{
    return (path[0] == '/' && text_only(path, TEXT_ALNUM "/-_.")) ||
           setting_refuse(error, key, "must be a plain path that starts with /");
}

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    struct alipay *app = vendor->settings;

    app->signing_key = alipay_read_key(app->private_key, true);
    if (app->signing_key == NULL)
        return setting_refuse(error, "private_key",
                              "not an unencrypted RSA private key of 2048 bits or more; give PEM "
                              "text or bare Base64, or ${file:PATH}");

    app->wallet_key = alipay_read_key(app->wallet_public_key, false);
    if (app->wallet_key == NULL)
        return setting_refuse(error, "wallet_public_key",
                              "not an RSA public key of 2048 bits or more; give PEM text or bare "
                              "Base64, or ${file:PATH}");

    for (const char **pair = app->headers; pair != NULL && pair[0] != NULL; pair += 2) {
        if (!text_only(pair[0], TEXT_ALNUM "-_"))
            return setting_refuse(error, "headers", "a name may hold letters, digits, - and _");
    }
    return check_path(app->token_path, "token_path", error) &&
           check_path(app->user_info_path, "user_info_path", error) &&
           check_path(app->revoke_path, "revoke_path", error);
}

static void release(void *settings_of_app)
{
    struct alipay *app = settings_of_app;

    EVP_PKEY_free(app->signing_key);
    EVP_PKEY_free(app->wallet_key);
}

static const char *signed_path(const struct vendor *vendor, const struct vendor_request *request)
{
    const struct alipay *app = vendor->settings;
    const char *url = request->url.data;

    return app->sign_prefix ? strchrnul(strstr(url, "://") + 3, '/')
                            : url + strlen(vendor->base_url);
}

static void format_time(char text[DATE_SIZE], enum time_format format)
{
    int64_t now = clock_wall();

    if (format == TIME_EPOCH_MS) {
        snprintf(text, DATE_SIZE, "%lld", (long long)now);
        return;
    }

    /* Every example in the documents has a numeric offset, and none has Z. */
    char *zone = strchr(date_format_ms(text, now), format == TIME_ISO ? '.' : 'Z');
    memcpy(zone, "+00:00", sizeof("+00:00"));
}

static bool sign(const struct operation *op, struct vendor_request *request, struct fault *fault)
{
    const struct alipay *app = op->vendor->settings;
    char time[DATE_SIZE];

    format_time(time, app->time_format);
    request_add_header(request, "Client-Id", app->client_id);
    request_add_header(request, "Request-Time", time);
    for (const char **pair = app->headers; pair != NULL && pair[0] != NULL; pair += 2)
        request_add_header(request, pair[0], pair[1]);

    struct signed_message message = {
        request->method,          signed_path(op->vendor, request),
        app->client_id,           time,
        buf_text(&request->body), request->body.len,
    };

    buf_printf(&request->headers, "Signature: algorithm=RSA256,keyVersion=%lld,signature=",
               (long long)app->key_version);
    if (!alipay_sign(app->signing_key, &message, app->signature_encoding, &request->headers))
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED, "private_key cannot sign.");
    buf_putc(&request->headers, '\n');
    return true;
}

/* Takes the reference to `body`. */
static bool post(const struct operation *op, struct vendor_request *request, struct fault *fault,
                 const char *path, json_t *body)
{
    const struct alipay *app = op->vendor->settings;

    json_set_text(body, "appId", app->app_id);
    json_set_text(body, "authClientId", app->auth_client_id);
    json_set_text(body, "extendInfo", app->extend_info);
    buf_puts(&request->url, path);
    request_send_json(request, "POST", body);
    return sign(op, request, fault);
}

static const char *result_code(const struct vendor_reply *reply)
{
    return json_get_text(json_object_get(reply->json, "result"), "resultCode");
}

/* Nothing that a reply says of a user or a token counts unless the wallet signed it. */
static bool is_genuine(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const struct alipay *app = op->vendor->settings;
    const char *header = reply_header(reply, "Signature");
    const char *code = result_code(reply);
    struct signed_message message = {
        reply->request->method,
        signed_path(op->vendor, reply->request),
        app->client_id,
        reply_header(reply, "Response-Time"),
        reply->body,
        reply->body_len,
    };

    if (text_index(signature_failures, code) >= 0)
        fault_set(&result->fault, FAULT_PROVIDER_MISCONFIGURED,
                  "The wallet refuses the gateway's signature (%s). Check client_id, private_key, "
                  "key_version, sign_prefix, signature_encoding, time_format and the clock.",
                  code);
    else if (header != NULL && message.time != NULL &&
             alipay_verify(app->wallet_key, &message, header))
        return true;
    else if (header != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The signature of the wallet's reply does not verify. Check wallet_public_key.");
    else if (reply_succeeded(reply) && reply->json != NULL)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR, "The wallet's reply is not signed.");
    else
        result_fail_by_status(result, reply, reply->status);

    /* An unsigned error page comes from a server before the wallet, and is judged by its status. */
    result->unreadable = header != NULL || reply_succeeded(reply);
    return false;
}

/* Only a live access token can be revoked, so an expired one is refreshed between two tries. */
static bool is_refreshing_to_revoke(const struct operation *op)
{
    return op->kind == OP_REVOKE && op->step == 1;
}

static enum fault_code classify(const struct operation *op, const char *status, const char *name)
{
    bool about_grant =
        op->kind == OP_LOGIN || op->kind == OP_REFRESH || is_refreshing_to_revoke(op);

    for (size_t i = 0; i < COUNT_OF(failures); i++) {
        enum fault_code code = failures[i].code;

        if (!text_is(name, failures[i].name))
            continue;
        if (code == FAULT_RATE_LIMITED)
            return code;
        if (text_is(status, "F") &&
            code != (about_grant ? FAULT_INVALID_USER_TOKEN : FAULT_INVALID_GRANT))
            return code;
    }
    return text_is(status, "U") ? FAULT_PROVIDER_UNAVAILABLE : FAULT_PROVIDER_ERROR;
}

/* Failures come with HTTP 200 too; only `result` tells. */
static bool succeeded(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    const json_t *outcome = json_object_get(reply->json, "result");
    const char *status = json_get_text(outcome, "resultStatus");
    const char *name = result_code(reply);

    if (!is_genuine(op, reply, result))
        return false;

    /* Only a `result` that is not S refuses a user. Any other flaw in a reply is an outage. */
    result->unreadable = reply_succeeded(reply) && (status == NULL || text_is(status, "S"));
    if (text_is(status, "S") && reply_succeeded(reply))
        return true;

    enum fault_code code = classify(op, status, name);
    result->message = json_get_text(outcome, "resultMessage");

    if (status == NULL)
        result_fail_by_status(result, reply, reply->status);
    else if (code == FAULT_PROVIDER_ERROR || code == FAULT_PROVIDER_MISCONFIGURED)
        fault_set(
            &result->fault, code, "The wallet refused the call with %s.%s", name ? name : "no code",
            code == FAULT_PROVIDER_ERROR ? "" : " Check auth_client_id, app_id and the paths.");
    else
        fault_set_code(&result->fault, code);
    return false;
}

/* The wallet would blame the gateway (PARAM_ILLEGAL) for what is only a wrong code or token. */
static bool is_well_formed(const char *value, size_t max)
{
    return strlen(value) <= max && strpbrk(value, "@#?") == NULL;
}

static bool check_login(const struct operation *op, struct fault *fault)
{
    return is_well_formed(json_get_text(op->body, "code"), CODE_MAX) ||
           fault_set_code(fault, FAULT_INVALID_GRANT);
}

static bool build_token(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const struct alipay *app = op->vendor->settings;
    json_t *body = json_object();

    json_set_text(body, "grantType", op->kind == OP_LOGIN ? "AUTHORIZATION_CODE" : "REFRESH_TOKEN");
    json_set_text(body, "authCode", json_get_text(op->body, "code"));
    json_set_text(body, "refreshToken", op->refresh_token);
    json_set_text(body, "customerBelongsTo", app->customer_belongs_to);
    return post(op, request, fault, app->token_path, body);
}

static bool read_expiry(const json_t *body, const char *name, int64_t *time)
{
    const char *text = json_get_text(body, name);

    return text != NULL && date_parse(text, DATE_ZONE_REQUIRED, time);
}

static void read_token(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    struct tokens *tokens = &result->tokens;
    const json_t *body = reply->json;

    if (!succeeded(op, reply, result))
        return;

    result_take_subject(result, body, "customerId");
    tokens->access = mem_strdup(json_get_text(body, "accessToken"));
    tokens->refresh = mem_strdup(json_get_text(body, "refreshToken"));

    if (tokens->access == NULL)
        result_fail_on_member(result, "accessToken");
    else if (!read_expiry(body, "accessTokenExpiryTime", &tokens->expires_at))
        result_fail_on_member(result, "accessTokenExpiryTime");
    else if (tokens->refresh != NULL &&
             !read_expiry(body, "refreshTokenExpiryTime", &tokens->refresh_expires_at) &&
             !read_expiry(body, "refershTokenExpiryTime", &tokens->refresh_expires_at)) /* sic */
        result_fail_on_member(result, "refreshTokenExpiryTime");
}

static bool check_user_info(const struct operation *op, struct fault *fault)
{
    return op->subject != NULL || is_well_formed(op->user_token, TOKEN_MAX) ||
           fault_set_code(fault, FAULT_INVALID_USER_TOKEN);
}

static bool build_user_info(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    const struct alipay *app = op->vendor->settings;
    const char *token = op->kind == OP_PROBE ? "idmuxprobe" : op->user_token;

    request->repeatable = true;
    return post(op, request, fault, app->user_info_path, json_pack("{s:s}", "accessToken", token));
}

static void read_user_info(const struct operation *op, const struct vendor_reply *reply,
                           struct result *result)
{
    json_t *info = json_object_get(reply->json, "userInfo");

    if (!succeeded(op, reply, result))
        return;
    if (info != NULL && !json_is_null(info) && !json_is_object(info))
        result_fail_on_member(result, "userInfo");
    else
        result->user = alipay_read_user(op, info, result);
}

static bool build_revoke(const struct operation *op, struct vendor_request *request,
                         struct fault *fault)
{
    const struct alipay *app = op->vendor->settings;
    const char *token = op->step == 0 ? op->user_token : json_get_text(op->carry, "accessToken");

    if (is_refreshing_to_revoke(op))
        return build_token(op, request, fault);
    return post(op, request, fault, app->revoke_path, json_pack("{s:s}", "accessToken", token));
}

static void read_revoke(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    bool done = succeeded(op, reply, result);
    enum fault_code code = result->fault.code;

    if (op->step == 0 && code == FAULT_INVALID_USER_TOKEN && op->refresh_token != NULL &&
        text_is(result_code(reply), "EXPIRED_ACCESS_TOKEN")) {
        result->fault = (struct fault){0};
        result->again = true;
    } else if (code == FAULT_INVALID_GRANT) { /* nothing is left to revoke */
        fault_set_code(&result->fault, FAULT_INVALID_USER_TOKEN);
    } else if (done && is_refreshing_to_revoke(op)) {
        if (json_get_text(reply->json, "accessToken") == NULL)
            result_fail_on_member(result, "accessToken");
        result->carry = json_incref(reply->json);
        result->again = true;
    }
}

/* A signed refusal of the made-up token shows that both keys and the client's ids are right. */
static void read_probe(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    if (!succeeded(op, reply, result) && result->fault.code == FAULT_INVALID_USER_TOKEN)
        result->fault = (struct fault){0};
}

static bool build_proxy(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const struct alipay *app = op->vendor->settings;
    const char *const client[] = {"appId", app->app_id, "authClientId", app->auth_client_id, NULL};

    return request_add_credentials(request, client, fault) && sign(op, request, fault);
}

static void read_proxy(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    is_genuine(op, reply, result);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ_TOKEN] = {.check = check_user_info, .build = build_user_info, .read = read_user_info},
    [OP_LOGIN] = {.check = check_login, .build = build_token, .read = read_token},
    [OP_REFRESH] = {.build = build_token, .read = read_token},
    [OP_REVOKE] = {.build = build_revoke, .read = read_revoke},
    [OP_PROXY] = {.build = build_proxy, .read = read_proxy},
    [OP_PROBE] = {.build = build_user_info, .read = read_probe},
};

const struct adapter alipay_adapter = {
    .type = "alipay",
    .settings = settings,
    .settings_size = sizeof(struct alipay),
    .configure = configure,
    .release = release,
    .transport = &http_transport,
    .translators = translators,
};
