/*
 * Turns the fields of a write into SCIM.
 *
 * Servers differ widely in the PATCH paths that they accept, so fields are not translated into
 * operations one by one. There are two passes instead:
 *
 * 1. The put_*() functions apply the changes to a copy of the user's resource. For a new user they
 *    start from an empty resource, and that is all.
 * 2. add_differences() compares the copy with the original, and makes one operation of each
 *    difference. Only plain paths are used, with no value filter, so a list such as `emails` is
 *    always replaced whole.
 *
 * Names in SCIM are case-insensitive. Members are written in the server's own spelling
 * (scim_spelling()), so that the second pass sees a changed member and not a new one.
 */
#include "adapters/scim/change.h"

#include "adapters/common/merge_patch.h"
#include "adapters/scim/user.h"
#include "gateway/base/text.h"

static const char *address_part(const char *ours)
{
    size_t i = 0;

    while (scim_address_parts[i][0] != NULL && !text_is(scim_address_parts[i][0], ours))
        i++;
    return scim_address_parts[i][1];
}

/* The first name under `value` that could not stand in a path, or NULL. */
static const char *find_bad_name(json_t *value)
{
    const char *name, *bad;
    json_t *part;

    json_object_foreach (value, name, part) {
        bad = scim_is_name(name) || text_is(name, "$ref") ? find_bad_name(part) : name;
        if (bad != NULL)
            return bad;
    }
    return NULL;
}

static bool check_attributes(json_t *attributes, struct fault *fault)
{
    const char *name;
    json_t *value;

    if (json_is_null(attributes))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider cannot clear all `attributes`. Set each one to null.");

    json_object_foreach (attributes, name, value) {
        bool extension = scim_is_extension(name) && (json_is_object(value) || json_is_null(value));

        if (!extension && !scim_is_attribute(name))
            return fault_set(fault, FAULT_UNSUPPORTED,
                             "`attributes.%.80s` is not an attribute of this provider.", name);
        if (find_bad_name(value) != NULL)
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "`%.64s` in `attributes`: a name is a letter, then letters, digits, - "
                             "and _.",
                             find_bad_name(value));
    }
    return true;
}

bool scim_check_changes(json_t *changes, struct fault *fault)
{
    const json_t *status = json_object_get(changes, "status");
    const char *name;
    json_t *value;

    if (json_object_get(changes, "preferred_username") != NULL &&
        json_get_text(changes, "preferred_username") == NULL)
        return fault_set(fault, FAULT_INVALID_REQUEST, "`preferred_username` cannot be cleared.");
    if (status != NULL && !text_is(json_text(status), "active") &&
        !text_is(json_text(status), "inactive"))
        return fault_set(fault, FAULT_UNSUPPORTED,
                         "This provider's `status` is `active` or `inactive`.");

    json_object_foreach (json_object_get(changes, "address"), name, value) {
        if (address_part(name) == NULL)
            return fault_set(fault, FAULT_INVALID_REQUEST,
                             "`address.%.64s` is not a part of an address.", name);
    }
    return check_attributes(json_object_get(changes, "attributes"), fault);
}

static bool is_cleared(const json_t *value)
{
    return value == NULL || json_is_null(value) || text_is(json_text(value), "");
}

static void put(json_t *parent, const char *name, json_t *value)
{
    if (is_cleared(value))
        json_object_del(parent, scim_spelling(parent, name));
    else
        json_object_set(parent, scim_spelling(parent, name), value);
}

static void put_name_part(json_t *resource, const char *part, json_t *value)
{
    if (!json_is_object(scim_get(resource, "name")))
        json_object_set_new(resource, scim_spelling(resource, "name"), json_object());
    put(scim_get(resource, "name"), part, value);
}

/*
 * Changes a multi-valued attribute such as `emails`. Only the value that the gateway shows is
 * changed. Clearing the field removes all values, since otherwise the next one would be shown.
 */
static void put_main_value(json_t *resource, const char *name, json_t *change)
{
    json_t *values = scim_get(resource, name), *part;
    json_t *shown = json_is_object(values) ? values : scim_main_value(values);
    const char *ours;

    if (is_cleared(change)) {
        put(resource, name, NULL);
        return;
    }
    if (!json_is_object(shown)) {
        shown = json_pack("{s:b}", "primary", true);
        json_object_set_new(resource, scim_spelling(resource, name), json_pack("[o]", shown));
    }

    json_t *before = json_copy(shown);
    if (!json_is_object(change))
        put(shown, "value", change);
    json_object_foreach (change, ours, part)
        put(shown, address_part(ours), part);

    /* These members would still contain the old value. */
    if (!json_equal(before, shown)) {
        put(shown, "display", NULL);
        put(shown, "formatted", NULL);
    }
    json_decref(before);
}

static void put_attributes(json_t *resource, json_t *attributes)
{
    const char *name;
    json_t *change;

    json_object_foreach (attributes, name, change) {
        json_t *merged = merge_patch(scim_get(resource, name), change);

        put(resource, name, merged);
        json_decref(merged);
    }
}

static void put_field(json_t *resource, enum field field, json_t *value)
{
    static const char *const members[FIELD_COUNT] = {
        [FIELD_PREFERRED_USERNAME] = "userName",
        [FIELD_NICKNAME] = "nickName",
        [FIELD_LOCALE] = "locale",
        [FIELD_GIVEN_NAME] = "givenName",
        [FIELD_MIDDLE_NAME] = "middleName",
        [FIELD_FAMILY_NAME] = "familyName",
        [FIELD_EMAIL] = "emails",
        [FIELD_PHONE_NUMBER] = "phoneNumbers",
        [FIELD_PICTURE] = "photos",
        [FIELD_ADDRESS] = "addresses",
    };

    switch (field) {
    case FIELD_PREFERRED_USERNAME:
    case FIELD_NICKNAME:
    case FIELD_LOCALE:
        put(resource, members[field], value);
        break;
    case FIELD_NAME:
        put(resource, "displayName", value);
        put_name_part(resource, "formatted", value);
        break;
    case FIELD_GIVEN_NAME:
    case FIELD_MIDDLE_NAME:
    case FIELD_FAMILY_NAME:
        put_name_part(resource, members[field], value);
        break;
    case FIELD_EMAIL:
    case FIELD_PHONE_NUMBER:
    case FIELD_PICTURE:
    case FIELD_ADDRESS:
        put_main_value(resource, members[field], value);
        break;
    case FIELD_STATUS:
        put(resource, "active", json_boolean(text_is(json_text(value), "active")));
        break;
    case FIELD_ATTRIBUTES:
        put_attributes(resource, value);
        break;
    default:
        break;
    }
}

static void put_fields(json_t *resource, json_t *changes)
{
    const char *name;
    json_t *value;

    json_object_foreach (changes, name, value)
        put_field(resource, field_named(name, strlen(name)), value);
}

json_t *scim_new_resource(json_t *changes)
{
    json_t *schemas = json_pack("[s]", SCIM_CORE_URN ":2.0:User"), *value;
    json_t *resource = json_pack("{s:o}", "schemas", schemas);
    const char *name;

    put_fields(resource, changes);
    json_object_foreach (resource, name, value) {
        if (scim_is_extension(name))
            json_array_append_new(schemas, json_string(name));
    }
    return resource;
}

static void add_difference(json_t *operations, struct buf *path, const char *name, json_t *before,
                           json_t *after);

static void add_differences(json_t *operations, struct buf *path, json_t *before, json_t *after)
{
    const char *name;
    json_t *value;

    json_object_foreach (before, name, value) {
        if (json_object_get(after, name) == NULL && !json_is_null(value))
            add_difference(operations, path, name, value, NULL);
    }
    json_object_foreach (after, name, value) {
        if (!json_equal(json_object_get(before, name), value))
            add_difference(operations, path, name, json_object_get(before, name), value);
    }
}

/*
 * Adds the operations for one member. A path is `[extension:]attribute[.part]`. An extension alone
 * is not a valid path, so its members are always handled one by one.
 */
static void add_difference(json_t *operations, struct buf *path, const char *name, json_t *before,
                           json_t *after)
{
    size_t start = path->len;
    bool extension = start == 0 && scim_is_extension(name);
    bool is_part = start > 0 && path->data[start - 1] == '.';

    buf_puts(path, name);
    if (extension || (!is_part && json_is_object(before) && json_is_object(after))) {
        buf_putc(path, extension ? ':' : '.');
        add_differences(operations, path, before, after);
    } else if (after == NULL) {
        json_array_append_new(operations,
                              json_pack("{s:s, s:s}", "op", "remove", "path", path->data));
    } else if (!json_is_object(after) || json_object_size(after) > 0) {
        /*
         * On a single value, `add` also replaces. Some servers accept nothing else for a part of an
         * attribute in an extension.
         */
        bool deep = is_part && strchr(path->data, ':') != NULL && !json_is_array(after);
        const char *verb = before != NULL && !deep ? "replace" : "add";

        json_array_append_new(operations, json_pack("{s:s, s:s, s:O}", "op", verb, "path",
                                                    path->data, "value", after));
    }
    buf_truncate(path, start);
}

json_t *scim_operations(json_t *resource, json_t *changes)
{
    json_t *operations = json_array(), *wanted = json_deep_copy(resource);
    struct buf path = {0};

    put_fields(wanted, changes);
    add_differences(operations, &path, resource, wanted);
    json_decref(wanted);
    buf_free(&path);
    return operations;
}
