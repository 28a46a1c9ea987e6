/* OnlyID (唯ID). Mapping and assumptions: docs/vendors/onlyid.md. */
#include <strings.h>

#include "adapters/common/http.h"
#include "adapters/common/proxy.h"
#include "adapters/common/results.h"
#include "adapters/common/user_builder.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"

enum { PAGE_MAX = 1000, ID_MAX = 64 };

#define TOKEN_LIFETIME HOURS(24)

struct onlyid {
    const char *client_id;
    const char *client_secret;
    const char *utc_offset;
    int64_t first_page;

    int offset_minutes;
};

static const struct setting settings[] = {
    {SETTING(struct onlyid, client_id, SETTING_TEXT), .flags = SETTING_REQUIRED | SETTING_IDENTITY},
    {SETTING(struct onlyid, client_secret, SETTING_TEXT),
     .flags = SETTING_REQUIRED | SETTING_SECRET},
    {SETTING(struct onlyid, utc_offset, SETTING_TEXT), .fallback = "+08:00"},
    {SETTING(struct onlyid, first_page, SETTING_NUMBER), .fallback = "1", .max = 1},
    {0},
};

static const char *const sorts[] = {"-created_at", "-last_active", NULL};

static bool configure(struct vendor *vendor, struct setting_error *error)
{
    struct onlyid *app = vendor->settings;

    if (!date_parse_offset(app->utc_offset, &app->offset_minutes))
        return setting_refuse(error, "utc_offset", "write it as \"+08:00\"");
    if (vendor->base_url == NULL)
        vendor->base_url = "https://onlyid.net";

    vendor->capabilities.filters = BIT(FILTER_SEARCH);
    vendor->capabilities.searched =
        BIT(FIELD_NICKNAME) | BIT(FIELD_PHONE_NUMBER) | BIT(FIELD_EMAIL);
    vendor->capabilities.sorts = sorts;
    vendor->capabilities.page_size = PAGE_MAX;
    return true;
}

static bool could_exist(const char *subject)
{
    return strlen(subject) <= ID_MAX && text_only(subject, TEXT_ALNUM "-_");
}

static void take_mobile(struct user_builder *builder)
{
    const char *mobile = builder_take_text(builder, "mobile");
    char international[16] = "+86";

    /* Only this form is certain to be a mainland number. */
    if (mobile != NULL && mobile[0] == '1' && strlen(mobile) == 11 &&
        text_only(mobile, TEXT_DIGITS)) {
        text_copy(international + 3, sizeof(international) - 3, mobile);
        mobile = international;
    }
    builder_set_contact(builder, FIELD_PHONE_NUMBER, mobile);
}

static json_t *read_user(const struct operation *op, json_t *source, struct result *result)
{
    struct user_builder builder;
    int64_t day;

    builder_start(&builder, source);
    builder_take_subject(&builder, "id");
    builder_copy(&builder, "nickname", FIELD_NICKNAME);
    builder_copy(&builder, "avatar", FIELD_PICTURE);
    builder_set_contact(&builder, FIELD_EMAIL, builder_take_text(&builder, "email"));
    take_mobile(&builder);
    builder_set_part(&builder, FIELD_ADDRESS, "region", builder_take_text(&builder, "province"));
    builder_set_part(&builder, FIELD_ADDRESS, "locality", builder_take_text(&builder, "city"));

    const char *gender = builder_take_text(&builder, "gender");
    if (text_is(gender, "male") || text_is(gender, "female"))
        builder_set(&builder, FIELD_GENDER, gender);

    /* A decade such as "1990s" today; a whole date before mid-2024. */
    const char *born = builder_take_text(&builder, "birthDate");
    if (born != NULL && date_parse_day(born, &day))
        builder_set(&builder, FIELD_BIRTHDATE, born);
    else if (born != NULL && strspn(born, TEXT_DIGITS) == 4 && text_is(born + 3, "0s"))
        builder_set(&builder, FIELD_BIRTH_DECADE, born);

    return builder_finish(&builder, result);
}

/*
 * There are no error codes, and 403 means both "wrong secret" and "no consent". The wording has
 * changed over the years, so only the fragments that every version shares are matched.
 */
static enum fault_code classify(const struct operation *op, int status, const char *error)
{
    if (error == NULL || status < 400 || status > 404)
        return FAULT_NONE;
    if (strcasestr(error, "secret") != NULL || strstr(error, "应用不存在") != NULL)
        return FAULT_PROVIDER_MISCONFIGURED;
    if (op->kind == OP_LOGIN)
        return status != 404 ? FAULT_INVALID_GRANT : FAULT_NONE;
    if (op->kind == OP_READ_TOKEN && strcasestr(error, "token") != NULL)
        return FAULT_INVALID_USER_TOKEN;
    if (op->kind != OP_LIST && strstr(error, "未授权") != NULL)
        return FAULT_CONSENT_REQUIRED;
    if (op->kind == OP_READ && strstr(error, "用户不存在") != NULL)
        return FAULT_USER_NOT_FOUND;
    return FAULT_NONE;
}

static bool succeeded(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (reply_succeeded(reply) && json_is_object(reply->json))
        return true;

    result->message = json_get_text(reply->json, "error");

    enum fault_code code = classify(op, reply->status, result->message);
    if (code != FAULT_NONE)
        fault_set_code(&result->fault, code);
    else
        result_fail_by_status(result, reply, reply->status);
    return false;
}

static void add_client(const struct operation *op, struct vendor_request *request)
{
    const struct onlyid *app = op->vendor->settings;

    url_add_param(&request->url, "clientId", app->client_id);
    url_add_param(&request->url, "clientSecret", app->client_secret);
    request->repeatable = true;
}

static bool build_read(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    buf_puts(&request->url, "/api/open/users/");
    percent_encode(&request->url, op->subject);
    add_client(op, request);
    return true;
}

static bool build_user_info(const struct operation *op, struct vendor_request *request,
                            struct fault *fault)
{
    buf_puts(&request->url, "/api/open/user-info");
    url_add_param(&request->url, "accessToken", op->user_token);
    request->repeatable = true;
    return true;
}

static void read_one(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    if (succeeded(op, reply, result))
        result->user = read_user(op, reply->json, result);
}

/*
 * The vendor takes a page number, not an offset. If it caps or ignores the page size, it numbers
 * its pages by a size of its own, and a page holds other rows than were meant. Only the first page
 * starts alike in any size. So when a later one has another size than was asked for, the next step
 * holds that reply in `carry` and measures the first page. If that differs too, a last step asks
 * again, with the vendor's size in `carry`. The total proves nothing here, since a capped page can
 * add up to it just as the last page does.
 */
static bool is_measuring(const struct operation *op)
{
    return json_is_object(op->carry);
}

/* The vendor's own size if that is known, or else the smallest whose page has all wanted rows. */
static int64_t page_size_for(const struct operation *op)
{
    int64_t wanted = (int64_t)op->limit, size = wanted;

    if (json_is_integer(op->carry))
        return json_integer_value(op->carry);
    if (op->fixed_page_size > 0)
        return (int64_t)op->fixed_page_size;
    while (size < PAGE_MAX && op->offset % size + wanted > size)
        size++;
    return size;
}

static bool build_list(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    const struct onlyid *app = op->vendor->settings;
    const struct filter *search = query_filter(op->query, FILTER_SEARCH);
    int64_t size = page_size_for(op), page = is_measuring(op) ? 0 : op->offset / size;

    buf_puts(&request->url, "/api/open/users");
    add_client(op, request);
    url_add_int(&request->url, "current", app->first_page + page);
    url_add_int(&request->url, "pageSize", MIN(size, PAGE_MAX));
    url_add_param(&request->url, "orderBy",
                  text_is(op->query->sort, "-last_active") ? "active" : "new");
    if (search != NULL)
        url_add_param(&request->url, "keyword", json_text(search->value));
    return true;
}

static int64_t count_rows(const json_t *page)
{
    return (int64_t)json_array_size(json_object_get(page, "list"));
}

/* For a page after the first: whether the vendor may have numbered it by a size of its own. */
static bool may_be_other_rows(const struct operation *op, const json_t *page)
{
    int64_t size = page_size_for(op), rows = count_rows(page);

    if (rows >= size)
        return rows > size;
    if (op->fixed_page_size > 0)
        return false;
    if (rows == 0)
        return json_get_int(page, "total", -1) != op->offset;
    return size > (int64_t)op->largest_page;
}

/* Takes the wanted rows of a page that is known to start where it was meant to. */
static void take_page(const struct operation *op, const json_t *page, struct result *result)
{
    if (!result_take_users(result, op, page, "list", read_user) ||
        !result_take_total(result, page, "total"))
        return;

    json_t *all = result->users;
    int64_t rows = count_rows(page), size = page_size_for(op);
    bool is_first = op->offset < size, may_be_cut = is_first && op->offset > 0 && op->offset < rows;

    result->users = json_array();
    for (int64_t i = op->offset % size; i < rows; i++)
        json_array_append(result->users, json_array_get(all, (size_t)i));
    json_decref(all);

    /* If a full page gives fewer rows than were wanted, that is no sign of the list's end. */
    result->more = (rows == size || may_be_cut) && json_array_size(result->users) < op->limit;

    if (json_is_integer(op->carry) && !is_first && rows > 0)
        result->fixed_page_size = (size_t)size;
    else if (is_first && (rows > size || (rows < size && rows != result->total)))
        result->fixed_page_size = (size_t)rows;

    if (rows == 0 && op->offset == 0 && result->total > 0)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The provider's pages end before its total. If this lasts, check first_page.");
}

static void read_list(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (!succeeded(op, reply, result))
        return;

    int64_t rows = count_rows(reply->json), size = page_size_for(op);
    bool is_first = is_measuring(op) || op->offset < size;

    if (!json_is_array(json_object_get(reply->json, "list")))
        result_fail_on_member(result, "list");
    else if (is_measuring(op) && (rows == size || rows == 0))
        take_page(op, op->carry, result);
    else if (is_measuring(op) || (op->step == 0 && is_first && rows > 0 && rows <= op->offset))
        result->carry = json_integer(rows);
    else if (op->step == 0 && !is_first && may_be_other_rows(op, reply->json))
        result->carry = json_incref(reply->json);
    else
        take_page(op, reply->json, result);
    result->again = result->carry != NULL;
}

static bool build_login(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const struct onlyid *app = op->vendor->settings;

    buf_puts(&request->url, "/api/open/access-token");
    request_send_json(request, "POST",
                      json_pack("{s:s, s:s}", "clientSecret", app->client_secret, "authCode",
                                json_get_text(op->body, "code")));
    return true;
}

static void read_login(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const struct onlyid *app = op->vendor->settings;
    const char *expiry = json_get_text(reply->json, "expireDate");
    int64_t expires_at, now = clock_wall();

    if (!succeeded(op, reply, result))
        return;

    result->tokens.access = mem_strdup(json_get_text(reply->json, "token"));
    result_take_subject(result, reply->json, "userId");

    if (result->tokens.access == NULL)
        result_fail_on_member(result, "token");
    else if (result->subject == NULL)
        result_fail_on_member(result, "userId");
    else if (expiry == NULL || !date_parse(expiry, app->offset_minutes, &expires_at))
        result_fail_on_member(result, "expireDate");
    else if (expires_at <= now)
        fault_set(&result->fault, FAULT_PROVIDER_ERROR,
                  "The new token's expireDate has already passed. Check the provider's utc_offset "
                  "and this host's clock.");
    else /* The date names no zone; the cap limits what a wrong guess can cost. */
        result->tokens.expires_at = MIN(expires_at, now + TOKEN_LIFETIME);
}

static bool build_proxy(const struct operation *op, struct vendor_request *request,
                        struct fault *fault)
{
    const struct onlyid *app = op->vendor->settings;
    const char *const client[] = {"clientId", app->client_id, "clientSecret", app->client_secret,
                                  NULL};

    return request_add_credentials(request, client, fault);
}

static void read_proxy(const struct operation *op, const struct vendor_reply *reply,
                       struct result *result)
{
    const char *error = json_get_text(reply->json, "error");

    if (classify(op, reply->status, error) == FAULT_PROVIDER_MISCONFIGURED)
        succeeded(op, reply, result);
}

static const struct http_translator translators[OP_COUNT] = {
    [OP_READ] = {.build = build_read, .read = read_one},
    [OP_READ_TOKEN] = {.build = build_user_info, .read = read_one},
    [OP_LIST] = {.build = build_list, .read = read_list},
    [OP_LOGIN] = {.build = build_login, .read = read_login},
    [OP_PROXY] = {.build = build_proxy, .read = read_proxy},
};

const struct adapter onlyid_adapter = {
    .type = "onlyid",
    .settings = settings,
    .settings_size = sizeof(struct onlyid),
    .configure = configure,
    .could_exist = could_exist,
    .transport = &http_transport,
    .translators = translators,
};
