#include "adapters/rest/update.h"

#include "adapters/common/written.h"
#include "adapters/rest/changes.h"
#include "adapters/rest/read.h"
#include "gateway/base/text.h"

enum stage { READ_BEFORE, WRITE_FIELDS, WRITE_STATUS, READ_AFTER };

/* What the requests of one update pass on in the operation's carry. All is borrowed from it. */
struct progress {
    enum stage stage;
    json_t *patch;
    json_t *record;      /* the vendor's, from the first read */
    json_t *before;      /* the user in that record */
    const char *subject; /* as the update's own requests name the user */
};

struct status_request {
    const char *status;
    const struct rest_endpoint *endpoint;
    const char **already; /* the vendor's values that make the request needless; may be NULL */
    const struct status_request *next;
};

static const struct setting status_settings[] = {
    {SETTING(struct status_request, already, SETTING_LIST)},
    {0},
};

struct update_rules {
    const struct rest_endpoint *endpoint; /* NULL if only the status can be changed */
    struct change_rules changes;
    const struct status_request *statuses;
    const struct path *subject_from; /* may be NULL, as may the next one's endpoint */
    struct read_rules read_back;
};

struct update_keys {
    const struct node *status, *subject_from, *read_back;
};

static const struct setting update_settings[] = {
    {SETTING(struct update_keys, status, SETTING_NODE)},
    {SETTING(struct update_keys, subject_from, SETTING_NODE)},
    {SETTING(struct update_keys, read_back, SETTING_NODE)},
    {0},
};

static void compile_statuses(struct compiler *compiler, const struct node *map,
                             const struct node *headers, struct update_rules *rules)
{
    const struct status_request **end = &rules->statuses;

    for (const struct node *node = map->first; node != NULL; node = node->next) {
        struct status_request *request = pool_calloc(compiler->document->pool, 1, sizeof(*request));
        const struct endpoint_kind kind = {
            .method = "POST", .variables = BIT(VAR_SUBJECT), .more = {{status_settings, request}}};

        request->status = node->key;
        request->endpoint = endpoint_compile(compiler, node, headers, &kind);
        *end = request;
        end = &request->next;
    }
}

const struct update_rules *update_compile(struct compiler *compiler, const struct node *root,
                                          const struct description *description,
                                          struct capabilities *can)
{
    const struct node *node = node_child(root, "update"), *headers = node_child(root, "headers");
    struct document *document = compiler->document;
    struct update_keys keys = {0};

    if (!compiler_is_map(compiler, node, "{path: \"/people/{subject}\", fields: {name: name}}"))
        return NULL;

    struct update_rules *rules = pool_calloc(document->pool, 1, sizeof(*rules));
    const struct endpoint_kind kind = {
        .method = "PATCH",
        .variables = BIT(VAR_SUBJECT),
        .has_body = true,
        .more = {{update_settings, &keys}, {change_settings, &rules->changes}}};

    if (node_child(node, "fields") != NULL)
        rules->endpoint = endpoint_compile(compiler, node, headers, &kind);
    else if (node_child(node, "status") != NULL && node_child(node, "path") == NULL)
        settings_read_into(document, node, update_settings, &keys);
    else
        document_error(document, node, "fields", "missing; say where each field is written");
    can->writable = changes_compile(compiler, description->user, &rules->changes);

    if (keys.status != NULL && !compiler_is_removed(compiler, "status") &&
        compiler_is_map(compiler, keys.status, "{frozen: {path: \"/people/{subject}/ban\"}}")) {
        if (can->writable & BIT(FIELD_STATUS))
            document_error(document, keys.status, NULL, "is under `fields` too; remove one");
        if (!(user_map_fields(description->user) & BIT(FIELD_STATUS)))
            document_error(document, keys.status, NULL,
                           "a write is checked by reading it back, so map this under `user` too");
        compile_statuses(compiler, keys.status, headers, rules);
        can->writable |= BIT(FIELD_STATUS);
    }

    rules->subject_from = path_compile(document, keys.subject_from);
    read_compile(compiler, keys.read_back, headers, &rules->read_back);
    return can->writable != 0 ? rules : NULL;
}

static const struct status_request *find_status(const struct update_rules *rules,
                                                const char *status)
{
    const struct status_request *request = rules->statuses;

    while (request != NULL && !text_is(request->status, status))
        request = request->next;
    return request;
}

static const struct rest_endpoint *status_endpoint(const struct update_rules *rules,
                                                   const char *status)
{
    const struct status_request *request = find_status(rules, status);

    return request ? request->endpoint : NULL;
}

static bool can_set_status(const struct update_rules *rules, const char *status)
{
    json_t *value = json_string(status);
    struct fault unused;
    bool can = status_endpoint(rules, status) != NULL ||
               changes_check(&rules->changes, "status", value, &unused);

    json_decref(value);
    return can;
}

/*
 * A new copy of the caller's patch. Most vendors have one way to disable a user, and then both of
 * our words for that stand for it.
 */
static json_t *patch_of(const struct operation *op)
{
    const struct update_rules *rules = description_of(op)->update;
    const char *status = json_get_text(op->body, "status");
    const char *other = text_is(status, "frozen")     ? "inactive"
                        : text_is(status, "inactive") ? "frozen"
                                                      : NULL;
    json_t *patch = json_copy(op->body);

    if (other != NULL && !can_set_status(rules, status) && can_set_status(rules, other))
        json_set_text(patch, "status", other);
    return patch;
}

static bool check_status(const struct update_rules *rules, const json_t *value, struct fault *fault)
{
    struct buf known = {0};

    if (status_endpoint(rules, json_text(value)) != NULL)
        return true;

    for (const struct status_request *each = rules->statuses; each != NULL; each = each->next)
        buf_printf(&known, "%s%s", known.len > 0 ? ", " : "", each->status);
    fault_set(fault, FAULT_UNSUPPORTED, "At this provider, `status` can be set only to: %.200s.",
              buf_text(&known));
    buf_free(&known);
    return false;
}

bool update_check(const struct operation *op, struct fault *fault)
{
    const struct update_rules *rules = description_of(op)->update;
    json_t *patch = patch_of(op), *value;
    const char *name;
    bool possible = true;

    json_object_foreach (patch, name, value) {
        possible = rules->statuses != NULL && text_is(name, "status")
                       ? check_status(rules, value, fault)
                       : changes_check(&rules->changes, name, value, fault);
        if (!possible)
            break;
    }
    json_decref(patch);
    return possible;
}

static struct progress progress_of(const json_t *carry)
{
    return (struct progress){
        .stage = (enum stage)json_get_int(carry, "stage", READ_BEFORE),
        .patch = json_object_get(carry, "patch"),
        .record = json_object_get(carry, "record"),
        .before = json_object_get(carry, "before"),
        .subject = json_get_text(carry, "subject"),
    };
}

static enum stage next_stage(const struct update_rules *rules, const struct progress *progress)
{
    if (progress->stage < WRITE_FIELDS && changes_any(&rules->changes, progress->patch))
        return WRITE_FIELDS;
    if (progress->stage < WRITE_STATUS &&
        status_endpoint(rules, json_get_text(progress->patch, "status")) != NULL)
        return WRITE_STATUS;
    return READ_AFTER;
}

static void go_on(const struct update_rules *rules, const struct progress *progress,
                  struct result *result)
{
    result->carry =
        json_pack("{s:i, s:O, s:O, s:O, s:s}", "stage", (int)next_stage(rules, progress), "patch",
                  progress->patch, "record", progress->record, "before", progress->before,
                  "subject", progress->subject);
    result->again = true;
}

static const struct rest_endpoint *write_endpoint(const struct update_rules *rules,
                                                  const struct progress *progress)
{
    return progress->stage == WRITE_FIELDS
               ? rules->endpoint
               : status_endpoint(rules, json_get_text(progress->patch, "status"));
}

bool update_build(const struct operation *op, struct vendor_request *request, struct fault *fault)
{
    const struct update_rules *rules = description_of(op)->update;
    const struct progress progress = progress_of(op->carry);
    const struct arguments arguments = {.subject = progress.subject};
    struct draft draft;

    if (progress.stage == READ_AFTER && rules->read_back.endpoint != NULL)
        return read_build_request(rules->read_back.endpoint, op, &arguments, request, fault);
    if (progress.stage == READ_BEFORE || progress.stage == READ_AFTER)
        return read_build(op, request, fault);

    if (!draft_start(&draft, write_endpoint(rules, &progress), &arguments, request, fault))
        return false;
    if (progress.stage == WRITE_FIELDS)
        changes_add(&rules->changes, progress.patch, progress.record, progress.before, &draft);
    draft_finish(&draft);
    auth_apply(&description_of(op)->auth, op, request);
    return true;
}

/* The engine checks the id of this user too, and ends the operation if it is another. */
static void take_before(const struct operation *op, const struct vendor_reply *reply,
                        struct result *result)
{
    const struct update_rules *rules = description_of(op)->update;
    json_t *record = read_take_user(&description_of(op)->read, op, reply, result);

    if (record == NULL)
        return;

    json_t *found = rules->subject_from ? path_read(rules->subject_from, record) : NULL;
    json_t *subject = rules->subject_from ? json_id_text(found) : json_string(op->subject);
    struct progress progress = {READ_BEFORE, patch_of(op), record, result->user,
                                json_text(subject)};

    if (subject == NULL || !json_is_object(record) ||
        (changes_resend(&rules->changes, progress.patch) && !json_is_whole(record)))
        fault_set(
            &result->fault, FAULT_PROVIDER_ERROR,
            "The provider's record of this user cannot be read whole, so it was not changed.");
    else if (next_stage(rules, &progress) != READ_AFTER)
        go_on(rules, &progress, result);
    json_decref(progress.patch);
    json_decref(subject);
    json_decref(found);
}

static void take_after(const struct read_rules *read, const struct operation *op,
                       const struct vendor_reply *reply, struct result *result)
{
    const struct progress progress = progress_of(op->carry);
    struct operation as_sent = *op;

    as_sent.body = progress.patch;
    if (read_take_user(read, op, reply, result) != NULL)
        result_check_write(result, &as_sent, progress.before,
                           json_equal(progress.before, result->user));
}

/*
 * Some vendors refuse to set the state that a user is in already. Our status does not show that: a
 * user who is locked out for a while is `frozen` too, and has still to be suspended.
 */
static bool was_needless(const struct description *description, const struct progress *progress,
                         enum fault_code code)
{
    const char *status = json_get_text(progress->patch, "status");

    return progress->stage == WRITE_STATUS &&
           (code == FAULT_INVALID_REQUEST || code == FAULT_CONFLICT) &&
           text_is(json_get_text(progress->before, "status"), status) &&
           user_map_is_in_state(description->user, progress->record, status,
                                find_status(description->update, status)->already);
}

void update_reply(const struct operation *op, const struct vendor_reply *reply,
                  struct result *result)
{
    const struct description *description = description_of(op);
    const struct update_rules *rules = description->update;
    const struct progress progress = progress_of(op->carry);
    bool writing = progress.stage == WRITE_FIELDS || progress.stage == WRITE_STATUS;

    if (!error_rules_accept(description->errors, writing ? FOR_WRITE : FOR_USER, reply, result)) {
        if (was_needless(description, &progress, result->fault.code)) {
            result_free(result);
            go_on(rules, &progress, result);
        }
    } else if (progress.stage == READ_BEFORE) {
        take_before(op, reply, result);
    } else if (progress.stage == READ_AFTER) {
        take_after(rules->read_back.endpoint ? &rules->read_back : &description->read, op, reply,
                   result);
    } else if (next_stage(rules, &progress) == READ_AFTER && write_endpoint(rules, &progress)->at) {
        take_after(&(struct read_rules){write_endpoint(rules, &progress)}, op, reply, result);
    } else {
        go_on(rules, &progress, result);
    }
}
