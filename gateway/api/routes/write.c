/*
 * The routes that create a user, change one, or drop one from the cache. The whole body is checked
 * before anything is sent to the vendor.
 */
#include "gateway/api/access.h"
#include "gateway/api/input.h"
#include "gateway/api/routes/handlers.h"
#include "gateway/api/write_user.h"
#include "gateway/base/text.h"
#include "gateway/profiles/cache.h"

static bool check_nested_members(enum field field, json_t *value, struct fault *fault)
{
    const char *name, *secret = attribute_find_secret(value);
    json_t *part;

    if (secret != NULL)
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "`%s.%.64s` is named like a secret, so it cannot be written.",
                         field_names[field], secret);

    json_object_foreach (field != FIELD_ATTRIBUTES ? value : NULL, name, part) {
        if (!json_is_null(part) && json_text(part) == NULL)
            return fault_set(fault, FAULT_INVALID_REQUEST, "`%s.%.64s` must be a string or null.",
                             field_names[field], name);
    }
    return true;
}

static bool check_change(const struct api_request *request, const char *name, json_t *value,
                         bitset writable, struct fault *fault)
{
    static const char *const type_names[] = {
        [TYPE_TEXT] = "a string",    [TYPE_BOOLEAN] = "true or false",
        [TYPE_TIME] = "a string",    [TYPE_TEXT_LIST] = "an array of strings",
        [TYPE_OBJECT] = "an object",
    };
    enum field field = field_named(name, strlen(name));

    if (field == FIELD_COUNT)
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "`%.64s` is not a field of a user. Custom fields go in `attributes`.",
                         name);
    if (!access_check_fields(request->caller, BIT(field), "write", fault))
        return false;
    if (!(writable & BIT(field)))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot write `%s` here. GET /providers lists what it can.",
                         name);
    if (!json_is_null(value) && !field_accepts(field, value))
        return fault_set(fault, FAULT_INVALID_REQUEST, "`%s` must be %s, or null to clear it.",
                         name, type_names[field_type(field)]);
    return check_nested_members(field, value, fault);
}

/* Checks every member of the body but `except`, which may be NULL. */
static bool check_changes(const struct api_request *request, bitset writable, const char *except,
                          struct fault *fault)
{
    const char *name;
    json_t *value;

    json_object_foreach (request->body, name, value) {
        if (!text_is(name, except) && !check_change(request, name, value, writable, fault))
            return false;
    }
    return true;
}

static bool check_not_empty(const struct api_request *request, struct fault *fault)
{
    return json_object_size(request->body) > 0 ||
           fault_set(fault, FAULT_INVALID_REQUEST, "The body names nothing to change.");
}

static void reply_with_user(struct api_request *request, json_t *user, int status)
{
    struct profile *profile = profile_from_user(request->provider, user);

    access_write_user(request->caller, profile, FIELDS_ALL, api_reply_body(request));
    item_release(profile);
    api_reply_json(request, status);
}

static void on_created(struct api_request *request, struct result *result)
{
    struct buf *headers = &request->http->reply_headers;

    api_set_user(request, request->provider, json_get_text(result->user, "subject"));
    buf_printf(headers, "Location: /users/%s:", request->provider->name);
    percent_encode(headers, request->subject);
    buf_puts(headers, "\r\n");
    reply_with_user(request, result->user, 201);
}

static bool read_new_user(struct api_request *request, struct fault *fault)
{
    const char *subject;

    if (!input_provider(request, fault) || !input_text(request, "subject", false, &subject, fault))
        return false;
    if (subject != NULL && !subject_is_valid(subject))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "`subject` is up to %d bytes, and not `.` or `..`.", SUBJECT_MAX);
    if (!provider_can(request->provider, OP_CREATE))
        return upstream_accepts(&(struct vendor_call){request->provider, {.kind = OP_CREATE}},
                                fault);

    if (subject != NULL)
        api_set_user(request, request->provider, subject);
    json_object_del(request->body, "provider");
    json_object_del(request->body, "subject");
    return check_changes(request, request->provider->vendor.capabilities.writable, NULL, fault);
}

void handle_create(struct api_request *request)
{
    struct fault fault;

    if (read_new_user(request, &fault))
        write_user(request, (struct operation){.kind = OP_CREATE, .body = request->body},
                   on_created);
    else
        api_fail(request, &fault);
}

static void on_updated(struct api_request *request, struct result *result)
{
    reply_with_user(request, result->user, 200);
}

void handle_update(struct api_request *request)
{
    struct fault fault;

    if (check_not_empty(request, &fault) &&
        check_changes(request, request->provider->vendor.capabilities.writable, NULL, &fault))
        write_user(request, (struct operation){.kind = OP_UPDATE, .body = request->body},
                   on_updated);
    else
        api_fail(request, &fault);
}

static void on_credentials_changed(struct api_request *request, struct result *result)
{
    static const enum field shown[] = {FIELD_PREFERRED_USERNAME, FIELD_EMAIL, FIELD_EMAIL_VERIFIED};
    json_t *reply = json_object();

    for (size_t i = 0; i < COUNT_OF(shown); i++) {
        json_t *value = json_object_get(result->user, field_names[shown[i]]);

        if (value != NULL && access_has_fields(request->caller, BIT(shown[i])))
            json_object_set(reply, field_names[shown[i]], value);
    }
    json_write(api_reply_body(request), reply);
    json_decref(reply);
    api_reply_json(request, 200);
}

/*
 * Nobody could log in with a name that holds a stray line break. A null, which clears the name, is
 * allowed.
 */
static bool check_login_name(const struct api_request *request, const char *name,
                             struct fault *fault)
{
    const char *text;

    return json_is_null(json_object_get(request->body, name)) ||
           input_text(request, name, false, &text, fault);
}

void handle_credentials(struct api_request *request)
{
    static const char *const members[] = {"preferred_username", "email", "password", NULL};
    const char *password;
    struct fault fault;

    if (input_only(request, members, &fault) && check_not_empty(request, &fault) &&
        input_text(request, "password", false, &password, &fault) &&
        check_changes(request, request->provider->vendor.capabilities.credentials, "password",
                      &fault) &&
        check_login_name(request, "preferred_username", &fault) &&
        check_login_name(request, "email", &fault))
        write_user(request, (struct operation){.kind = OP_CREDENTIALS, .body = request->body},
                   on_credentials_changed);
    else
        api_fail(request, &fault);
}

static void on_invalidated(void *request, enum store_status status)
{
    struct fault fault;

    if (status == STORE_DONE) {
        api_reply(request, 204);
        return;
    }
    fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    api_fail(request, &fault);
}

void handle_invalidate(struct api_request *request)
{
    profile_cache_invalidate(request->provider, request->subject, 0, on_invalidated, request);
}
