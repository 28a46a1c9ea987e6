/* Creating and changing users. Whatever can be refused is, before anything is sent. */
#include "gateway/api/write.h"

#include "gateway/api/access.h"
#include "gateway/api/handlers.h"
#include "gateway/api/input.h"
#include "gateway/base/text.h"
#include "gateway/directory/changes.h"
#include "gateway/directory/vendor.h"
#include "gateway/directory/writes.h"

struct pending {
    struct visit *visit;
    void (*done)(struct visit *visit, struct result *result);
};

static void on_written(void *arg, struct result *result)
{
    struct pending *pending = arg;

    if (result->fault.code != FAULT_NONE)
        visit_fail(pending->visit, &result->fault);
    else
        pending->done(pending->visit, result);
    mem_free(pending);
}

void write_user(struct visit *visit, struct operation op,
                void (*done)(struct visit *visit, struct result *result))
{
    struct order order = {visit->provider, op};
    struct fault fault;

    order.op.subject = visit->subject;
    if (!upstream_accepts(&order, &fault) ||
        (op.kind != OP_CREATE && !vendor_may_have(visit->provider, visit->subject, &fault))) {
        visit_fail(visit, &fault);
        return;
    }
    if (!visit_may_wait(visit))
        return;

    struct pending *pending = NEW(struct pending);
    *pending = (struct pending){visit, done};
    writes_start(&order, on_written, pending);
}

static bool check_parts(enum field field, json_t *value, struct fault *fault)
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

static bool check_change(const struct visit *visit, const char *name, json_t *value,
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
    if (!access_check_fields(visit->caller, BIT(field), "write", fault))
        return false;
    if (!(writable & BIT(field)))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot write `%s` here. GET /providers lists what it can.",
                         name);
    if (!json_is_null(value) && !field_accepts(field, value))
        return fault_set(fault, FAULT_INVALID_REQUEST, "`%s` must be %s, or null to clear it.",
                         name, type_names[field_type(field)]);
    return check_parts(field, value, fault);
}

/* Of every member of the body but `except`, which may be NULL. */
static bool check_changes(const struct visit *visit, bitset writable, const char *except,
                          struct fault *fault)
{
    const char *name;
    json_t *value;

    json_object_foreach (visit->body, name, value) {
        if (!text_is(name, except) && !check_change(visit, name, value, writable, fault))
            return false;
    }
    return true;
}

static bool check_not_empty(const struct visit *visit, struct fault *fault)
{
    return json_object_size(visit->body) > 0 ||
           fault_set(fault, FAULT_INVALID_REQUEST, "The body names nothing to change.");
}

static void show_user(struct visit *visit, json_t *user, int status)
{
    struct profile *profile = profile_from_user(visit->provider, user);

    access_write_user(visit->caller, profile, FIELDS_ALL, visit_out(visit));
    item_release(profile);
    visit_reply_json(visit, status);
}

static void on_created(struct visit *visit, struct result *result)
{
    struct buf *headers = &visit->http->reply_headers;

    visit_set_user(visit, visit->provider, json_get_text(result->user, "subject"));
    buf_printf(headers, "Location: /users/%s:", visit->provider->name);
    percent_encode(headers, visit->subject);
    buf_puts(headers, "\r\n");
    show_user(visit, result->user, 201);
}

static bool take_new_user(struct visit *visit, struct fault *fault)
{
    const char *subject;

    if (!input_provider(visit, fault) || !input_text(visit, "subject", false, &subject, fault))
        return false;
    if (subject != NULL && !subject_is_valid(subject))
        return fault_set(fault, FAULT_INVALID_REQUEST,
                         "`subject` is up to %d bytes, and not `.` or `..`.", SUBJECT_MAX);
    if (!provider_can(visit->provider, OP_CREATE))
        return upstream_accepts(&(struct order){visit->provider, {.kind = OP_CREATE}}, fault);

    if (subject != NULL)
        visit_set_user(visit, visit->provider, subject);
    json_object_del(visit->body, "provider");
    json_object_del(visit->body, "subject");
    return check_changes(visit, visit->provider->vendor.abilities.writable, NULL, fault);
}

void handle_create(struct visit *visit)
{
    struct fault fault;

    if (take_new_user(visit, &fault))
        write_user(visit, (struct operation){.kind = OP_CREATE, .body = visit->body}, on_created);
    else
        visit_fail(visit, &fault);
}

static void on_updated(struct visit *visit, struct result *result)
{
    show_user(visit, result->user, 200);
}

void handle_update(struct visit *visit)
{
    struct fault fault;

    if (check_not_empty(visit, &fault) &&
        check_changes(visit, visit->provider->vendor.abilities.writable, NULL, &fault))
        write_user(visit, (struct operation){.kind = OP_UPDATE, .body = visit->body}, on_updated);
    else
        visit_fail(visit, &fault);
}

static void on_credentials_changed(struct visit *visit, struct result *result)
{
    static const enum field shown[] = {FIELD_PREFERRED_USERNAME, FIELD_EMAIL, FIELD_EMAIL_VERIFIED};
    json_t *reply = json_object();

    for (size_t i = 0; i < COUNT_OF(shown); i++) {
        json_t *value = json_object_get(result->user, field_names[shown[i]]);

        if (value != NULL && access_has_fields(visit->caller, BIT(shown[i])))
            json_object_set(reply, field_names[shown[i]], value);
    }
    json_write(visit_out(visit), reply);
    json_decref(reply);
    visit_reply_json(visit, 200);
}

/* Nobody could log in with a name that holds a stray line break. Null clears one. */
static bool check_login_name(const struct visit *visit, const char *name, struct fault *fault)
{
    const char *text;

    return json_is_null(json_object_get(visit->body, name)) ||
           input_text(visit, name, false, &text, fault);
}

void handle_credentials(struct visit *visit)
{
    static const char *const members[] = {"preferred_username", "email", "password", NULL};
    const char *password;
    struct fault fault;

    if (input_only(visit, members, &fault) && check_not_empty(visit, &fault) &&
        input_text(visit, "password", false, &password, &fault) &&
        check_changes(visit, visit->provider->vendor.abilities.credentials, "password", &fault) &&
        check_login_name(visit, "preferred_username", &fault) &&
        check_login_name(visit, "email", &fault))
        write_user(visit, (struct operation){.kind = OP_CREDENTIALS, .body = visit->body},
                   on_credentials_changed);
    else
        visit_fail(visit, &fault);
}

static void on_forgotten(void *visit, enum store_status status)
{
    struct fault fault;

    if (status == STORE_DONE) {
        visit_reply(visit, 204);
        return;
    }
    fault_set_code(&fault, FAULT_STORE_UNAVAILABLE);
    visit_fail(visit, &fault);
}

void handle_forget(struct visit *visit)
{
    changes_forget(visit->provider, visit->subject, 0, on_forgotten, visit);
}
