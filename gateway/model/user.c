#include "gateway/model/user.h"

#include <ctype.h>

#include "gateway/base/mem.h"
#include "gateway/base/text.h"

const char *const field_names[] = {
    [FIELD_ID] = "id",
    [FIELD_PROVIDER] = "provider",
    [FIELD_SUBJECT] = "subject",
    [FIELD_NICKNAME] = "nickname",
    [FIELD_NAME] = "name",
    [FIELD_GIVEN_NAME] = "given_name",
    [FIELD_MIDDLE_NAME] = "middle_name",
    [FIELD_FAMILY_NAME] = "family_name",
    [FIELD_PREFERRED_USERNAME] = "preferred_username",
    [FIELD_PICTURE] = "picture",
    [FIELD_EMAIL] = "email",
    [FIELD_EMAIL_VERIFIED] = "email_verified",
    [FIELD_PHONE_NUMBER] = "phone_number",
    [FIELD_PHONE_NUMBER_VERIFIED] = "phone_number_verified",
    [FIELD_GENDER] = "gender",
    [FIELD_BIRTHDATE] = "birthdate",
    [FIELD_BIRTH_DECADE] = "birth_decade",
    [FIELD_ADDRESS] = "address",
    [FIELD_LOCALE] = "locale",
    [FIELD_NATIONALITY] = "nationality",
    [FIELD_STATUS] = "status",
    [FIELD_GROUPS] = "groups",
    [FIELD_EXTERNAL_IDS] = "external_ids",
    [FIELD_CREATED_AT] = "created_at",
    [FIELD_UPDATED_AT] = "updated_at",
    [FIELD_LAST_LOGIN_AT] = "last_login_at",
    [FIELD_ATTRIBUTES] = "attributes",
    [FIELD_COUNT] = NULL,
};

enum field field_named(const char *name, size_t len)
{
    enum field field = 0;

    for (; field < FIELD_COUNT; field++) {
        const char *known = field_names[field];

        if (len > 0 && known[0] == name[0] && strlen(known) == len && memcmp(known, name, len) == 0)
            break;
    }
    return field;
}

enum field_type field_type(enum field field)
{
    switch (field) {
    case FIELD_EMAIL_VERIFIED:
    case FIELD_PHONE_NUMBER_VERIFIED:
        return TYPE_BOOLEAN;
    case FIELD_CREATED_AT:
    case FIELD_UPDATED_AT:
    case FIELD_LAST_LOGIN_AT:
        return TYPE_TIME;
    case FIELD_GROUPS:
        return TYPE_TEXT_LIST;
    case FIELD_ADDRESS:
    case FIELD_EXTERNAL_IDS:
    case FIELD_ATTRIBUTES:
        return TYPE_OBJECT;
    default:
        return TYPE_TEXT;
    }
}

bool field_accepts(enum field field, const json_t *value)
{
    switch (field_type(field)) {
    case TYPE_BOOLEAN:
        return json_is_boolean(value);
    case TYPE_OBJECT:
        return json_is_object(value);
    case TYPE_TEXT_LIST:
        for (size_t i = 0; i < json_array_size(value); i++) {
            if (json_text(json_array_get(value, i)) == NULL)
                return false;
        }
        return json_is_array(value);
    default:
        return json_text(value) != NULL;
    }
}

bool subject_is_valid(const char *subject)
{
    size_t len = strlen(subject);

    return len > 0 && len <= SUBJECT_MAX && !text_has_control(subject) && !text_is(subject, ".") &&
           !text_is(subject, "..");
}

json_t *user_unreadable(const char *subject, const char *reason)
{
    return json_pack("{s:s*, s:s}", "subject", subject, "unreadable", reason);
}

const char *user_why_unreadable(const json_t *user)
{
    return json_get_text(user, "unreadable");
}

/*
 * Goes by how the name ends, whatever its case and separators: `access_token` and `clientSecret`
 * are secrets, `token_balance` and `secretary` are not.
 */
bool attribute_is_secret(const char *name)
{
    static const char *const endings[] = {
        "token",     "accesstokens", "refreshtokens", "secret",    "secrets",
        "passwd",    "pwd",          "passphrase",    "passcode",  "apikey",
        "accesskey", "sessionkey",   "privatekey",    "secretkey",
    };
    struct buf letters = {0};

    for (; *name != '\0'; name++) {
        if (isalpha((unsigned char)*name))
            buf_putc(&letters, (char)tolower((unsigned char)*name));
    }

    bool secret = strstr(buf_text(&letters), "password") != NULL;
    for (size_t i = 0; i < COUNT_OF(endings) && !secret; i++) {
        size_t len = strlen(endings[i]);

        secret = letters.len >= len && text_is(letters.data + letters.len - len, endings[i]);
    }
    buf_free(&letters);
    return secret;
}

const char *attribute_find_secret(json_t *value)
{
    const char *name, *found;
    json_t *member;
    size_t i;

    json_object_foreach (value, name, member) {
        found = attribute_is_secret(name) ? name : attribute_find_secret(member);
        if (found != NULL)
            return found;
    }
    json_array_foreach (value, i, member) {
        found = attribute_find_secret(member);
        if (found != NULL)
            return found;
    }
    return NULL;
}

static void remove_secrets(json_t *value)
{
    const char *name;
    json_t *member;
    void *next;
    size_t i;

    json_object_foreach_safe (value, next, name, member) {
        if (attribute_is_secret(name))
            json_object_del(value, name);
        else
            remove_secrets(member);
    }
    json_array_foreach (value, i, member)
        remove_secrets(member);
}

static bool is_empty(const json_t *value)
{
    return value == NULL || json_is_null(value) ||
           (json_is_string(value) && json_string_length(value) == 0) ||
           (json_is_object(value) && json_object_size(value) == 0) ||
           (json_is_array(value) && json_array_size(value) == 0);
}

void user_write(struct buf *out, const char *provider, json_t *user)
{
    const char *subject = json_get_text(user, "subject");
    char id[PROVIDER_NAME_MAX + 1 + SUBJECT_MAX + 1];
    size_t provider_len = strlen(provider);

    text_copy(id, sizeof(id), provider);
    id[provider_len] = ':';
    text_copy(id + provider_len + 1, SUBJECT_MAX + 1, subject);

    buf_puts(out, "{\"id\":");
    json_quote(out, id);
    json_put_member(out, "provider", provider);

    remove_secrets(json_object_get(user, "attributes"));

    for (enum field field = FIELD_SUBJECT; field < FIELD_COUNT; field++) {
        const json_t *value = json_object_get(user, field_names[field]);

        if (is_empty(value))
            continue;
        buf_puts(out, ",\"");
        buf_puts(out, field_names[field]);
        buf_puts(out, "\":");
        json_write(out, value);
    }
    buf_putc(out, '}');
}
