/* Alipay's `userInfo` as a user. The scopes that were granted decide which members it has. */
#include "adapters/alipay/user.h"

#include <strings.h>

#include "adapters/common/user_builder.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

static void take_name(struct user_builder *builder)
{
    const json_t *name = builder_take(builder, "userName", JSON_OBJECT);

    builder_set(builder, FIELD_NAME, builder_inner_text(builder, name, "fullName"));
    builder_set(builder, FIELD_GIVEN_NAME, builder_inner_text(builder, name, "firstName"));
    builder_set(builder, FIELD_MIDDLE_NAME, builder_inner_text(builder, name, "middleName"));
    builder_set(builder, FIELD_FAMILY_NAME, builder_inner_text(builder, name, "lastName"));
}

/* `maskLoginId` and `hashLoginId` are not contacts, and are never looked at. */
static void set_contacts(struct user_builder *builder, const json_t *list, const char *type_member,
                         const char *value_member, const char *type, enum field field)
{
    json_t *entry;
    size_t i;

    json_array_foreach (list, i, entry) {
        if (text_is(builder_inner_text(builder, entry, type_member), type))
            builder_set_contact(builder, field, builder_inner_text(builder, entry, value_member));
    }
}

/* The first of each kind wins. */
static void take_contacts(struct user_builder *builder)
{
    const json_t *contacts = builder_take_objects(builder, "contactInfos");
    const json_t *logins = builder_take_objects(builder, "loginIdInfos");

    set_contacts(builder, contacts, "contactType", "contactNo", "EMAIL", FIELD_EMAIL);
    set_contacts(builder, logins, "loginIdType", "loginId", "EMAIL", FIELD_EMAIL);
    set_contacts(builder, contacts, "contactType", "contactNo", "MOBILE_PHONE", FIELD_PHONE_NUMBER);
    set_contacts(builder, logins, "loginIdType", "loginId", "MOBILE_PHONE", FIELD_PHONE_NUMBER);
    set_contacts(builder, contacts, "contactType", "contactNo", "TELEPHONE", FIELD_PHONE_NUMBER);
}

static void take_address(struct user_builder *builder)
{
    const json_t *address = json_array_get(builder_take_objects(builder, "userAddresses"), 0);
    const char *first = builder_inner_text(builder, address, "address1");
    const char *second = builder_inner_text(builder, address, "address2");
    struct buf street = {0};

    buf_printf(&street, "%s%s%s", first ? first : "", first && second ? "\n" : "",
               second ? second : "");
    builder_set_part(builder, FIELD_ADDRESS, "country",
                     builder_inner_text(builder, address, "region"));
    builder_set_part(builder, FIELD_ADDRESS, "region",
                     builder_inner_text(builder, address, "state"));
    builder_set_part(builder, FIELD_ADDRESS, "locality",
                     builder_inner_text(builder, address, "city"));
    builder_set_part(builder, FIELD_ADDRESS, "street_address", street.data);
    builder_set_part(builder, FIELD_ADDRESS, "postal_code",
                     builder_inner_text(builder, address, "zipCode"));
    buf_free(&street);
}

static void take_birthdate(struct user_builder *builder, const char *name)
{
    const char *text = builder_take_text(builder, name);
    char day[sizeof("YYYY-MM-DD")];
    int64_t time;

    text_copy(day, sizeof(day), text ? text : "");
    if (date_parse_day(day, &time))
        builder_set(builder, FIELD_BIRTHDATE, day);
}

/* `words` holds the vendor's word and ours in turn. An unknown word gives `otherwise`. */
static void take_word(struct user_builder *builder, const char *name, enum field field,
                      const char *const *words, const char *otherwise)
{
    const char *word = builder_take_text(builder, name);

    if (word == NULL)
        return;
    while (words[0] != NULL && strcasecmp(word, words[0]) != 0)
        words += 2;
    builder_set(builder, field, words[0] ? words[1] : otherwise);
}

/* This is JSON inside a string. It is parsed, so that a token in it is left out like any other. */
static void take_extend_info(struct user_builder *builder)
{
    json_t *raw = builder_take_any(builder, "extendInfo");
    const char *text = json_text(raw);
    json_t *value = text ? json_read(text, strlen(text), JSON_READ_LENIENT, NULL) : NULL;
    json_t *kept = json_is_object(value) ? value : raw;

    if (kept != NULL && (!json_is_object(kept) || json_object_size(kept) > 0))
        json_object_set(json_child(builder->user, "attributes"), "extendInfo", kept);
    json_decref(value);
}

json_t *alipay_read_user(const struct operation *op, json_t *source, struct result *result)
{
    static const char *const genders[] = {"M",      "male",   "MALE",   "male", "F",
                                          "female", "FEMALE", "female", NULL};
    static const char *const statuses[] = {"ACTIVE",   "active",   "FROZEN", "frozen",
                                           "INACTIVE", "inactive", NULL};
    struct user_builder builder;

    builder_start(&builder, source);
    if (op->subject != NULL && builder_take_any(&builder, "userId") == NULL)
        builder_set(&builder, FIELD_SUBJECT, op->subject);
    else
        builder_take_subject(&builder, "userId");

    builder_copy(&builder, "nickName", FIELD_NICKNAME);
    builder_copy(&builder, "avatar", FIELD_PICTURE);
    builder_copy(&builder, "nationality", FIELD_NATIONALITY);
    take_word(&builder, "gender", FIELD_GENDER, genders, NULL);
    take_word(&builder, "status", FIELD_STATUS, statuses, "inactive");
    take_birthdate(&builder, "birthday");
    take_birthdate(&builder, "birthDate");
    take_name(&builder);
    take_contacts(&builder);
    take_address(&builder);
    take_extend_info(&builder);
    return builder_finish(&builder, result);
}
