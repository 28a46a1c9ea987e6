#include "adapters/scim/user.h"

#include <ctype.h>
#include <strings.h>

#include "adapters/common/user_builder.h"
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

const char *scim_spelling(json_t *parent, const char *name)
{
    const char *key;
    json_t *value;

    if (json_object_get(parent, name) != NULL)
        return name;

    json_object_foreach (parent, key, value) {
        if (strcasecmp(key, name) == 0)
            return key;
    }
    return name;
}

json_t *scim_get(json_t *parent, const char *name)
{
    return json_object_get(parent, scim_spelling(parent, name));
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

/* The member if it is there and of that type. `parent` may be the resource, or a part of it. */
static json_t *member(struct user_builder *builder, json_t *parent, const char *name,
                      json_type type)
{
    return builder_coerce(builder, scim_get(parent, name), type, name);
}

static const char *text_in(struct user_builder *builder, json_t *parent, const char *name)
{
    return json_text(member(builder, parent, name, JSON_STRING));
}

static json_t *main_value(struct user_builder *builder, json_t *resource, const char *name)
{
    json_t *value = scim_main_value(member(builder, resource, name, JSON_ARRAY));

    return builder_coerce(builder, value, JSON_OBJECT, name);
}

static void read_names(struct user_builder *builder, json_t *resource)
{
    json_t *name = member(builder, resource, "name", JSON_OBJECT);

    builder_set(builder, FIELD_PREFERRED_USERNAME, text_in(builder, resource, "userName"));
    builder_set(builder, FIELD_NICKNAME, text_in(builder, resource, "nickName"));
    builder_set(builder, FIELD_NAME, text_in(builder, resource, "displayName"));
    builder_set(builder, FIELD_NAME, text_in(builder, name, "formatted"));
    builder_set(builder, FIELD_GIVEN_NAME, text_in(builder, name, "givenName"));
    builder_set(builder, FIELD_MIDDLE_NAME, text_in(builder, name, "middleName"));
    builder_set(builder, FIELD_FAMILY_NAME, text_in(builder, name, "familyName"));
}

static void read_contacts(struct user_builder *builder, json_t *resource)
{
    json_t *address = main_value(builder, resource, "addresses");

    builder_set_contact(builder, FIELD_EMAIL,
                        text_in(builder, main_value(builder, resource, "emails"), "value"));
    builder_set_contact(builder, FIELD_PHONE_NUMBER,
                        text_in(builder, main_value(builder, resource, "phoneNumbers"), "value"));
    builder_set(builder, FIELD_PICTURE,
                text_in(builder, main_value(builder, resource, "photos"), "value"));

    for (size_t i = 0; scim_address_parts[i][0] != NULL; i++)
        builder_set_part(builder, FIELD_ADDRESS, scim_address_parts[i][0],
                         text_in(builder, address, scim_address_parts[i][1]));
}

/* Some servers give a group's name and no id. */
static void read_groups(struct user_builder *builder, json_t *resource)
{
    json_t *memberships = member(builder, resource, "groups", JSON_ARRAY), *membership;
    size_t i;

    json_array_foreach (memberships, i, membership) {
        json_t *id = json_is_object(membership) ? scim_get(membership, "value") : membership;

        builder_add_group(builder, id && !json_is_null(id) ? id : scim_get(membership, "display"));
    }
}

/* A user without a status may enter, so an `active` that cannot be read must not pass for none. */
static void read_status(struct user_builder *builder, json_t *resource)
{
    const json_t *value = scim_get(resource, "active");
    bool active;

    if (json_to_bool(value, &active))
        builder_set(builder, FIELD_STATUS, active ? "active" : "inactive");
    else if (value != NULL && !json_is_null(value))
        builder->wrong = "active";
}

/* An xsd:dateTime may lack its time zone. It is then ambiguous, and is left out. */
static void read_time(struct user_builder *builder, json_t *meta, const char *name,
                      enum field field)
{
    const char *text = text_in(builder, meta, name);
    int64_t time;

    if (text != NULL && date_parse(text, DATE_ZONE_REQUIRED, &time))
        builder_set_time(builder, field, time);
}

json_t *scim_read_user(const struct operation *op, json_t *source, struct result *result)
{
    json_t *rest = json_object(), *value;
    struct user_builder builder;
    const char *name;

    json_object_foreach (source, name, value) {
        if (!is_reserved(name) && !(json_is_array(value) && json_array_size(value) == 0))
            json_object_set(rest, name, value);
    }

    builder_start(&builder, rest);
    read_names(&builder, source);
    read_contacts(&builder, source);
    read_groups(&builder, source);
    builder_set_locale(&builder, text_in(&builder, source, "locale"));
    read_status(&builder, source);

    json_t *meta = member(&builder, source, "meta", JSON_OBJECT);
    read_time(&builder, meta, "created", FIELD_CREATED_AT);
    read_time(&builder, meta, "lastModified", FIELD_UPDATED_AT);

    if (json_object_set_new(builder.user, "subject", json_id_text(scim_get(source, "id"))) != 0)
        builder.wrong = "id";

    json_t *user = builder_finish(&builder, result);
    json_decref(rest);
    return user;
}
