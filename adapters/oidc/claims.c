#include "adapters/oidc/claims.h"

#include <stdlib.h>
#include <strings.h>

#include "adapters/common/user_builder.h"
#include "gateway/base/clock.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum { PHONE_NUMBER_MIN = 7 };

/* A count of seconds this large would be in the year 5138, so it is one of milliseconds. */
#define MILLISECONDS_FROM INT64_C(100000000000)

/* Filled only by the map: a vendor's `id` or `status` is seldom ours. */
#define FIELDS_NOT_CLAIMS                                                                          \
    (FIELDS_IDENTITY | BIT(FIELD_STATUS) | BIT(FIELD_EXTERNAL_IDS) | BIT(FIELD_ATTRIBUTES))

const struct contact_fields contact_fields[CONTACT_KINDS] = {
    {FIELD_EMAIL, FIELD_EMAIL_VERIFIED},
    {FIELD_PHONE_NUMBER, FIELD_PHONE_NUMBER_VERIFIED},
};

/* These describe or hold a token, not the user. */
static const char *const protocol_claims[] = {
    "sub",    "iss",    "aud", "azp",          "exp",
    "nbf",    "iat",    "jti", "sid",          "at_hash",
    "c_hash", "s_hash", "cnf", "_claim_names", "_claim_sources",
    "nonce",  NULL,
};

static const char *const address_parts[] = {
    "country", "region", "locality", "street_address", "postal_code", NULL,
};
static const char *const external_ids[] = {"wechat_openid", "wechat_unionid", NULL};
static const char *const genders[] = {"male", "female", NULL};
static const char *const statuses[] = {"active", "frozen", "inactive", NULL};

static const char *const *parts_of(enum field field)
{
    if (field == FIELD_ADDRESS)
        return address_parts;
    return field == FIELD_EXTERNAL_IDS ? external_ids : NULL;
}

/* A target is `field` or `field.part`. */
static enum field target_field(const char *target)
{
    return text_is(target, "sub") ? FIELD_SUBJECT : field_named(target, strcspn(target, "."));
}

static const char *target_part(const char *target)
{
    const char *dot = strchr(target, '.');

    return dot ? dot + 1 : NULL;
}

bool claims_check_map(const char *const *map, struct setting_error *error)
{
    int subjects = 0;

    for (; map != NULL && map[0] != NULL; map += 2) {
        enum field field = target_field(map[1]);
        const char *part = target_part(map[1]);

        if (field < FIELD_SUBJECT || field >= FIELD_ATTRIBUTES ||
            (part != NULL && (parts_of(field) == NULL || text_index(parts_of(field), part) < 0)))
            return setting_refuse(error, "claims",
                                  "each entry is the vendor's field, then one of a user's, as in "
                                  "{id: subject, avatar_url: picture, city: address.locality}");
        subjects += field == FIELD_SUBJECT;
    }
    return subjects <= 1 ||
           setting_refuse(error, "claims", "only one of the vendor's fields can be the subject");
}

const char *claims_subject_path(const char *const *map)
{
    for (; map != NULL && map[0] != NULL; map += 2) {
        if (target_field(map[1]) == FIELD_SUBJECT)
            return map[0];
    }
    return "sub";
}

bitset claims_mapped_fields(const char *const *map)
{
    bitset fields = 0;

    for (; map != NULL && map[0] != NULL; map += 2)
        fields |= BIT(target_field(map[1]));
    return fields;
}

bitset claims_fields_of(const char *const *map, const char *claim)
{
    size_t len = strlen(claim);
    enum field own = field_named(claim, len);
    bitset fields = 0;

    for (; map != NULL && map[0] != NULL; map += 2) {
        if (text_starts(map[0], claim) && (map[0][len] == '\0' || map[0][len] == '.'))
            fields |= BIT(target_field(map[1]));
    }
    if (fields == 0 && own >= FIELD_NICKNAME && own < FIELD_COUNT)
        fields = BIT(own) & ~FIELDS_NOT_CLAIMS;
    return fields;
}

/* A name that holds dots, as a URL does, comes before a path. */
static size_t first_step(const json_t *parent, const char *path)
{
    return json_object_get(parent, path) != NULL ? strlen(path) : strcspn(path, ".");
}

static json_t *path_get(json_t *parent, const char *path)
{
    size_t len = first_step(parent, path);
    json_t *value = json_object_getn(parent, path, len);

    if (json_is_array(parent) && len > 0 && strspn(path, TEXT_DIGITS) == len)
        value = json_array_get(parent, strtoul(path, NULL, 10));
    return value == NULL || path[len] == '\0' ? value : path_get(value, path + len + 1);
}

/* A path that leads through an array removes the whole array. */
static void path_remove(json_t *parent, const char *path)
{
    size_t len = first_step(parent, path);
    json_t *value = json_object_getn(parent, path, len);

    if (path[len] != '\0' && json_is_object(value)) {
        path_remove(value, path + len + 1);
        if (json_object_size(value) > 0)
            return;
    }
    json_object_deln(parent, path, len);
}

typedef bool echo_test(const char *text, const char *original);

static bool holds_token(const char *text, const char *token)
{
    return text != NULL && strstr(text, token) != NULL;
}

/* Users choose their contacts, and must not be able to hide an attribute by choosing its value. */
static bool is_contact(const char *text, const char *contact)
{
    struct buf number = {0};

    if (text == NULL || strchr(text, '@') != NULL)
        return text != NULL && strcasecmp(text, contact) == 0;

    phone_number_write(&number, text);

    bool same = text_is(number.data, contact) && number.len >= PHONE_NUMBER_MIN &&
                strspn(contact, TEXT_DIGITS "+-() ") == strcspn(contact, ";");
    buf_free(&number);
    return same;
}

/* At any depth. */
static void remove_echoes(json_t *parent, echo_test *echoes, const char *original)
{
    const char *name;
    json_t *value;
    void *next;

    if (original == NULL)
        return;

    json_object_foreach_safe (parent, next, name, value) {
        if (echoes(json_text(value), original) || echoes(name, original))
            json_object_del(parent, name);
        else
            remove_echoes(value, echoes, original);
    }
    for (size_t i = json_array_size(parent); i-- > 0;) {
        if (echoes(json_text(json_array_get(parent, i)), original))
            json_array_remove(parent, i);
        else
            remove_echoes(json_array_get(parent, i), echoes, original);
    }
}

/* Each of the setters is false for a value of the wrong type. */

static bool set_time(struct user_builder *builder, enum field field, const json_t *value)
{
    const char *text = json_text(value);
    int64_t time;

    if (json_to_int(value, &time))
        time = time > 0 && time < MILLISECONDS_FROM ? SECONDS(time) : time;
    else if (text == NULL || !date_parse(text, DATE_ZONE_REQUIRED, &time))
        return false;

    builder_set_time(builder, field, time <= TIME_MAX ? time : 0);
    return true;
}

/* Some vendors send a single group without an array. */
static bool set_groups(struct user_builder *builder, const json_t *value)
{
    size_t count = json_is_array(value) ? json_array_size(value) : 1;

    for (size_t i = 0; i < count; i++) {
        if (!builder_add_group(builder, json_is_array(value) ? json_array_get(value, i) : value)) {
            json_object_del(builder->user, "groups");
            return false;
        }
    }
    return true;
}

/* A user without a status may enter, so a word that is none of ours counts as inactive. */
static const char *status_named(const char *word)
{
    for (const char *const *status = statuses; *status != NULL; status++) {
        if (strcasecmp(word, *status) == 0)
            return *status;
    }
    return "inactive";
}

/* What is text but not in the field's form, such as a birthdate without a year, is left out. */
static bool set_text(struct user_builder *builder, enum field field, const char *part,
                     const json_t *value)
{
    json_t *string = json_as_text(value);
    const char *text = json_text(string);
    bool fits = true;
    int64_t day;

    if (text == NULL)
        return false;

    if (field == FIELD_STATUS)
        text = status_named(text);
    else if (field == FIELD_GENDER)
        fits = text_index(genders, text) >= 0;
    else if (field == FIELD_BIRTHDATE)
        fits = !text_starts(text, "0000") && date_parse_day(text, &day);

    if (part != NULL)
        builder_set_part(builder, field, part, text);
    else if (field == FIELD_EMAIL || field == FIELD_PHONE_NUMBER)
        builder_set_contact(builder, field, text);
    else if (field == FIELD_LOCALE)
        builder_set_locale(builder, text);
    else if (fits)
        builder_set(builder, field, text);
    json_decref(string);
    return true;
}

/* The first value that a field is given stays. */
static bool set_field(struct user_builder *builder, enum field field, const char *part,
                      const json_t *value)
{
    const json_t *known = json_object_get(builder->user, field_names[field]);

    if (value == NULL || json_is_null(value) || text_is(json_text(value), "") ||
        (part ? json_object_get(known, part) : known) != NULL)
        return true;

    switch (part ? TYPE_TEXT : field_type(field)) {
    case TYPE_BOOLEAN:
        builder_set_verified(builder, field, value);
        return true;
    case TYPE_TIME:
        return set_time(builder, field, value);
    case TYPE_TEXT_LIST:
        return set_groups(builder, value);
    case TYPE_OBJECT:
        for (const char *const *name = parts_of(field); name != NULL && *name != NULL; name++)
            set_field(builder, field, *name, json_object_get(value, *name));
        return json_is_object(value);
    default:
        return set_text(builder, field, part, value);
    }
}

/* Returns the fields that the map fills, whose own claims it thereby replaces. */
static bitset take_mapped(struct user_builder *builder, const char *const *map)
{
    bitset mapped = 0;

    for (const char *const *entry = map; entry != NULL && entry[0] != NULL; entry += 2) {
        enum field field = target_field(entry[1]);

        mapped |= BIT(field);
        if (!set_field(builder, field, target_part(entry[1]), path_get(builder->source, entry[0])))
            builder->wrong = entry[0];
    }
    for (const char *const *entry = map; entry != NULL && entry[0] != NULL; entry += 2)
        path_remove(builder->source, entry[0]);
    return mapped;
}

/* One of another type is left out: it was not asked for, so it must not stop a login. */
static void take_standard(struct user_builder *builder, bitset replaced)
{
    /* The vendor's word was about another address or number. */
    if (replaced & BIT(FIELD_EMAIL))
        replaced |= BIT(FIELD_EMAIL_VERIFIED);
    if (replaced & BIT(FIELD_PHONE_NUMBER))
        replaced |= BIT(FIELD_PHONE_NUMBER_VERIFIED);

    for (enum field field = FIELD_NICKNAME; field < FIELD_COUNT; field++) {
        if (replaced & BIT(field))
            builder_take_any(builder, field_names[field]);
        else if (!(FIELDS_NOT_CLAIMS & BIT(field)))
            set_field(builder, field, NULL, builder_take_any(builder, field_names[field]));
    }
    for (const char *const *name = protocol_claims; *name != NULL; name++)
        builder_take_any(builder, *name);
}

/* A contact is verified only if it is there, and is not there again under another name. */
static void settle_contact(struct user_builder *builder, enum field contact, enum field verified)
{
    const char *text = json_get_text(builder->user, field_names[contact]);

    if (text == NULL)
        json_object_del(builder->user, field_names[verified]);
    remove_echoes(builder->source, is_contact, text);
}

json_t *claims_read_user(const char *const *map, json_t *source, const char *token,
                         struct result *result)
{
    const char *subject_path = claims_subject_path(map);
    json_t *rest = json_deep_copy(source);
    struct user_builder builder;

    remove_echoes(rest, holds_token, token);
    builder_start(&builder, rest);
    if (json_object_set_new(builder.user, "subject", json_id_text(path_get(source, subject_path))))
        builder.wrong = subject_path;

    take_standard(&builder, take_mapped(&builder, map));
    settle_contact(&builder, FIELD_EMAIL, FIELD_EMAIL_VERIFIED);
    settle_contact(&builder, FIELD_PHONE_NUMBER, FIELD_PHONE_NUMBER_VERIFIED);

    json_t *user = builder_finish(&builder, result);
    json_decref(rest);
    return user;
}

/* A flag never comes apart from the contact that it was sent with. */
static void fill_contact(json_t *user, const json_t *other, const struct contact_fields *fields)
{
    const char *name = field_names[fields->contact], *flag = field_names[fields->verified];
    const char *own = json_get_text(user, name), *offered = json_get_text(other, name);

    if (own == NULL)
        json_set_text(user, name, offered);
    if ((own == NULL || text_is(own, offered)) && json_object_get(user, flag) == NULL &&
        json_object_get(other, flag) != NULL)
        json_object_set(user, flag, json_object_get(other, flag));
}

void claims_fill_user(json_t *user, json_t *other)
{
    json_t *attributes = json_child(user, "attributes");

    json_object_update_missing(attributes, json_object_get(other, "attributes"));
    for (size_t i = 0; i < CONTACT_KINDS; i++) {
        const char *name = field_names[contact_fields[i].contact];

        fill_contact(user, other, &contact_fields[i]);
        json_object_del(other, field_names[contact_fields[i].verified]);
        remove_echoes(attributes, is_contact, json_get_text(user, name));
    }
    json_object_update_missing(user, other);
    if (json_object_size(attributes) == 0)
        json_object_del(user, "attributes");
}
