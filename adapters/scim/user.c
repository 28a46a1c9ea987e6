#include "adapters/scim/user.h"

#include <ctype.h>
#include <strings.h>

#include "adapters/draft.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

const char *const scim_address_parts[][2] = {
    {"country", "country"},        {"region", "region"},
    {"locality", "locality"},      {"street_address", "streetAddress"},
    {"postal_code", "postalCode"}, {NULL, NULL},
};

/*
 * Never in `attributes`, where a reply, a filter or a write could reach a hidden field: the mapped
 * members, and then the short names that some servers accept for their parts.
 */
static const char *const reserved[] = {
    "schemas",    "id",         "meta",     "userName",     "name",         "displayName",
    "nickName",   "emails",     "photos",   "addresses",    "phoneNumbers", "locale",
    "active",     "groups",     "password", "email",        "formatted",    "givenName",
    "middleName", "familyName", "created",  "lastModified", NULL,
};

const char *scim_spelling(json_t *holder, const char *name)
{
    const char *key;
    json_t *value;

    if (json_object_get(holder, name) != NULL)
        return name;

    json_object_foreach (holder, key, value) {
        if (strcasecmp(key, name) == 0)
            return key;
    }
    return name;
}

json_t *scim_get(json_t *holder, const char *name)
{
    return json_object_get(holder, scim_spelling(holder, name));
}

json_t *scim_main_value(json_t *values)
{
    json_t *value;
    bool primary;
    size_t i;

    json_array_foreach (values, i, value) {
        if (json_to_bool(scim_get(value, "primary"), &primary) && primary)
            return value;
    }
    json_array_foreach (values, i, value) {
        if (!json_is_null(value) && !text_is(json_text(scim_get(value, "type")), "thumbnail"))
            return value;
    }
    return json_array_get(values, 0);
}

static bool is_reserved(const char *name)
{
    for (const char *const *known = reserved; *known != NULL; known++) {
        if (strcasecmp(*known, name) == 0)
            return true;
    }
    return strncasecmp(name, SCIM_CORE_URN, strlen(SCIM_CORE_URN)) == 0;
}

bool scim_is_name(const char *name)
{
    return isalpha((unsigned char)name[0]) && text_only(name, TEXT_ALNUM "-_");
}

bool scim_is_attribute(const char *name)
{
    return scim_is_name(name) && !is_reserved(name);
}

bool scim_is_extension(const char *name)
{
    return strncasecmp(name, "urn:", 4) == 0 && text_only(name, TEXT_ALNUM ":.-_") &&
           !is_reserved(name);
}

/* The member if it is there and of that type. `holder` may be the resource, or a part of it. */
static json_t *member(struct draft *draft, json_t *holder, const char *name, json_type type)
{
    return draft_coerce(draft, scim_get(holder, name), type, name);
}

static const char *text_in(struct draft *draft, json_t *holder, const char *name)
{
    return json_text(member(draft, holder, name, JSON_STRING));
}

static json_t *main_value(struct draft *draft, json_t *resource, const char *name)
{
    json_t *value = scim_main_value(member(draft, resource, name, JSON_ARRAY));

    return draft_coerce(draft, value, JSON_OBJECT, name);
}

static void read_names(struct draft *draft, json_t *resource)
{
    json_t *name = member(draft, resource, "name", JSON_OBJECT);

    draft_set(draft, FIELD_PREFERRED_USERNAME, text_in(draft, resource, "userName"));
    draft_set(draft, FIELD_NICKNAME, text_in(draft, resource, "nickName"));
    draft_set(draft, FIELD_NAME, text_in(draft, resource, "displayName"));
    draft_set(draft, FIELD_NAME, text_in(draft, name, "formatted"));
    draft_set(draft, FIELD_GIVEN_NAME, text_in(draft, name, "givenName"));
    draft_set(draft, FIELD_MIDDLE_NAME, text_in(draft, name, "middleName"));
    draft_set(draft, FIELD_FAMILY_NAME, text_in(draft, name, "familyName"));
}

static void read_contacts(struct draft *draft, json_t *resource)
{
    json_t *address = main_value(draft, resource, "addresses");

    draft_set_contact(draft, FIELD_EMAIL,
                      text_in(draft, main_value(draft, resource, "emails"), "value"));
    draft_set_contact(draft, FIELD_PHONE_NUMBER,
                      text_in(draft, main_value(draft, resource, "phoneNumbers"), "value"));
    draft_set(draft, FIELD_PICTURE, text_in(draft, main_value(draft, resource, "photos"), "value"));

    for (size_t i = 0; scim_address_parts[i][0] != NULL; i++)
        draft_set_part(draft, FIELD_ADDRESS, scim_address_parts[i][0],
                       text_in(draft, address, scim_address_parts[i][1]));
}

/* Some servers give a group's name and no id. */
static void read_groups(struct draft *draft, json_t *resource)
{
    json_t *memberships = member(draft, resource, "groups", JSON_ARRAY), *membership;
    size_t i;

    json_array_foreach (memberships, i, membership) {
        json_t *id = json_is_object(membership) ? scim_get(membership, "value") : membership;

        draft_add_group(draft, id && !json_is_null(id) ? id : scim_get(membership, "display"));
    }
}

/* A user without a status may enter, so an `active` that cannot be read must not pass for none. */
static void read_status(struct draft *draft, json_t *resource)
{
    const json_t *value = scim_get(resource, "active");
    bool active;

    if (json_to_bool(value, &active))
        draft_set(draft, FIELD_STATUS, active ? "active" : "inactive");
    else if (value != NULL && !json_is_null(value))
        draft->wrong = "active";
}

/* An xsd:dateTime may lack its zone, and then tells no moment. */
static void read_time(struct draft *draft, json_t *meta, const char *name, enum field field)
{
    const char *text = text_in(draft, meta, name);
    int64_t time;

    if (text != NULL && date_parse(text, DATE_ZONE_REQUIRED, &time))
        draft_set_time(draft, field, time);
}

json_t *scim_read_user(const struct operation *op, json_t *source, struct result *result)
{
    json_t *rest = json_object(), *value;
    struct draft draft;
    const char *name;

    json_object_foreach (source, name, value) {
        if (!is_reserved(name) && !(json_is_array(value) && json_array_size(value) == 0))
            json_object_set(rest, name, value);
    }

    draft_start(&draft, rest);
    read_names(&draft, source);
    read_contacts(&draft, source);
    read_groups(&draft, source);
    draft_set_locale(&draft, text_in(&draft, source, "locale"));
    read_status(&draft, source);

    json_t *meta = member(&draft, source, "meta", JSON_OBJECT);
    read_time(&draft, meta, "created", FIELD_CREATED_AT);
    read_time(&draft, meta, "lastModified", FIELD_UPDATED_AT);

    if (json_object_set_new(draft.user, "subject", json_id_text(scim_get(source, "id"))) != 0)
        draft.wrong = "id";

    json_t *user = draft_finish(&draft, result);
    json_decref(rest);
    return user;
}
