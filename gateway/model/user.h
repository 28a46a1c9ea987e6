/*
 * The normalized user. Adapters build one as a JSON object that holds "subject" and whichever
 * fields the vendor knows; user_write() turns it into the text that callers get.
 */
#ifndef IDMUX_MODEL_USER_H
#define IDMUX_MODEL_USER_H

#include "gateway/base/json.h"

enum { SUBJECT_MAX = 255, PROVIDER_NAME_MAX = 63 };

enum field {
    FIELD_ID,
    FIELD_PROVIDER,
    FIELD_SUBJECT,
    FIELD_NICKNAME,
    FIELD_NAME,
    FIELD_GIVEN_NAME,
    FIELD_MIDDLE_NAME,
    FIELD_FAMILY_NAME,
    FIELD_PREFERRED_USERNAME,
    FIELD_PICTURE,
    FIELD_EMAIL,
    FIELD_EMAIL_VERIFIED,
    FIELD_PHONE_NUMBER,
    FIELD_PHONE_NUMBER_VERIFIED,
    FIELD_GENDER,
    FIELD_BIRTHDATE,
    FIELD_BIRTH_DECADE,
    FIELD_ADDRESS,
    FIELD_LOCALE,
    FIELD_NATIONALITY,
    FIELD_STATUS,
    FIELD_GROUPS,
    FIELD_EXTERNAL_IDS,
    FIELD_CREATED_AT,
    FIELD_UPDATED_AT,
    FIELD_LAST_LOGIN_AT,
    FIELD_ATTRIBUTES,
    FIELD_COUNT
};

/* A set of the members of a small enum: fields, filters, operations, scopes. */
typedef uint32_t bitset;

#define BIT(member) ((bitset)1 << (member))
#define FIELDS_ALL (BIT(FIELD_COUNT) - 1)
#define FIELDS_IDENTITY (BIT(FIELD_ID) | BIT(FIELD_PROVIDER) | BIT(FIELD_SUBJECT))

enum field_type { TYPE_TEXT, TYPE_BOOLEAN, TYPE_TIME, TYPE_TEXT_LIST, TYPE_OBJECT };

/* By enum field; ends with NULL. */
extern const char *const field_names[];

/* FIELD_COUNT if there is none of that name. */
enum field field_named(const char *name, size_t len);

enum field_type field_type(enum field field);
bool field_accepts(enum field field, const json_t *value);

/* 1 to SUBJECT_MAX bytes, no control character, and not a URL's `.` or `..`. */
bool subject_is_valid(const char *subject);

/*
 * What stands in a page for a record that cannot be read as a user: a new object that holds the
 * reason, and "subject" unless that is NULL.
 */
json_t *user_unreadable(const char *subject, const char *reason);

/* The reason that was given to user_unreadable(); NULL for a real user. */
const char *user_why_unreadable(const json_t *user);

/* Whether an attribute of this name would hold a token, a password or a secret. */
bool attribute_is_secret(const char *name);

/* Whether any member of `value`, at any depth, has such a name; gives the first, or NULL. */
const char *attribute_find_secret(json_t *value);

/*
 * Writes the user with its id, fields in table order. Leaves out what is null or empty, and
 * removes secret attributes from `user`.
 */
void user_write(struct buf *out, const char *provider, json_t *user);

#endif
