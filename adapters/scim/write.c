/*
 * Creates and updates users, and checks that the server did what it was asked.
 *
 * An update takes up to three requests. It reads the resource, sends a PATCH with the differences
 * (change.c), and reads the resource again if the reply to the PATCH is partial or does not show
 * the change. `carry` takes the operations, the version and the old user from one step to the next.
 */
#include "adapters/common/http.h"
#include "adapters/common/written.h"
#include "adapters/scim/change.h"
#include "adapters/scim/scim.h"
#include "adapters/scim/user.h"
#include "gateway/base/text.h"

enum update_step { STEP_READ, STEP_PATCH, STEP_READ_BACK };

static void send_body(struct vendor_request *request, const char *method, json_t *body)
{
    request->method = method;
    request->repeatable = false;
    request_add_header(request, "Content-Type", SCIM_MEDIA_TYPE);
    json_write(&request->body, body);
    json_decref(body);
}

bool scim_check_create(const struct operation *op, struct fault *fault)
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

bool scim_build_create(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    scim_start_request(op, request, "/Users");
    send_body(request, "POST", scim_new_resource(op->body));
    return true;
}

void scim_read_create(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    scim_read_one(op, reply, result);
    result_check_write(result, op, NULL, false);
}

bool scim_check_update(const struct operation *op, struct fault *fault)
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

bool scim_build_update(const struct operation *op, struct vendor_request *request,
                       struct fault *fault)
{
    json_t *operations = json_object_get(op->carry, "operations");
    const char *version = json_get_text(op->carry, "version");

    scim_build_read(op, request, fault);
    if (op->step != STEP_PATCH)
        return true;

    if (version != NULL && !text_has_control(version) && writes_a_list(operations))
        request_add_header(request, "If-Match", version);
    send_body(request, "PATCH",
              json_pack("{s:[s], s:O}", "schemas", "urn:ietf:params:scim:api:messages:2.0:PatchOp",
                        "Operations", operations));
    return true;
}

/* A new object: the resource without `meta`, which may change on a request that does nothing. */
static json_t *without_meta(json_t *resource)
{
    json_t *rest = json_copy(resource);

    json_object_del(rest, scim_spelling(rest, "meta"));
    return rest;
}

static void read_before_patch(const struct operation *op, const struct vendor_reply *reply,
                              struct result *result)
{
    scim_read_one(op, reply, result);
    if (result->user == NULL)
        return;

    json_t *operations = scim_operations(reply->json, op->body);
    result->again = json_array_size(operations) > 0;
    result->carry = json_pack("{s:o, s:s*, s:O, s:o}", "operations", operations, "version",
                              json_text(scim_get(scim_get(reply->json, "meta"), "version")), "user",
                              result->user, "resource", without_meta(reply->json));
}

/* A member that the reply lacks may have been removed, or may merely have been left out. */
static bool has_every_member(json_t *reply, json_t *old_resource)
{
    const char *name;
    json_t *value;

    json_object_foreach (old_resource, name, value) {
        if (scim_get(reply, name) == NULL)
            return false;
    }
    return true;
}

/* The reply may hold nothing, a part of the user, or the user as they were: then read again. */
static void read_patched(const struct operation *op, const struct vendor_reply *reply,
                         struct result *result)
{
    if (!reply_succeeded(reply) || scim_get(reply->json, "id") != NULL)
        scim_read_one(op, reply, result);
    if (result->fault.code != FAULT_NONE)
        return;

    result->again = result->user == NULL ||
                    !has_every_member(reply->json, json_object_get(op->carry, "resource")) ||
                    !write_took_effect(op, json_object_get(op->carry, "user"), result->user);

    /* After 202 the change may still come, whatever the next read shows. */
    result->carry = json_copy(op->carry);
    if (reply->status == 202)
        json_object_del(result->carry, "resource");
}

static void read_after_patch(const struct operation *op, const struct vendor_reply *reply,
                             struct result *result)
{
    scim_read_one(op, reply, result);
    if (!text_is(json_get_text(result->user, "subject"), op->subject))
        return;

    json_t *resource = without_meta(reply->json);
    result_check_write(result, op, json_object_get(op->carry, "user"),
                       json_equal(resource, json_object_get(op->carry, "resource")));
    json_decref(resource);
}

void scim_read_update(const struct operation *op, const struct vendor_reply *reply,
                      struct result *result)
{
    if (op->step == STEP_READ)
        read_before_patch(op, reply, result);
    else if (op->step == STEP_PATCH)
        read_patched(op, reply, result);
    else
        read_after_patch(op, reply, result);
}
