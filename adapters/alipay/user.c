/* Alipay's `userInfo` as a user. The scopes that were granted decide which members it has. */
#include "adapters/alipay/user.h"

#include <strings.h>

#include "adapters/draft.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

static void take_name(struct draft *draft)
{
    const json_t *name = draft_take(draft, "userName", JSON_OBJECT);

    draft_set(draft, FIELD_NAME, draft_inner_text(draft, name, "fullName"));
    draft_set(draft, FIELD_GIVEN_NAME, draft_inner_text(draft, name, "firstName"));
    draft_set(draft, FIELD_MIDDLE_NAME, draft_inner_text(draft, name, "middleName"));
    draft_set(draft, FIELD_FAMILY_NAME, draft_inner_text(draft, name, "lastName"));
}

/* `maskLoginId` and `hashLoginId` are no contacts, and are never looked at. */
static void set_contacts(struct draft *draft, const json_t *list, const char *type_member,
                         const char *value_member, const char *type, enum field field)
{
    json_t *entry;
    size_t i;

    json_array_foreach (list, i, entry) {
        if (text_is(draft_inner_text(draft, entry, type_member), type))
            draft_set_contact(draft, field, draft_inner_text(draft, entry, value_member));
    }
}

/* The first of each kind wins. */
static void take_contacts(struct draft *draft)
{
    const json_t *contacts = draft_take_objects(draft, "contactInfos");
    const json_t *logins = draft_take_objects(draft, "loginIdInfos");

    set_contacts(draft, contacts, "contactType", "contactNo", "EMAIL", FIELD_EMAIL);
    set_contacts(draft, logins, "loginIdType", "loginId", "EMAIL", FIELD_EMAIL);
    set_contacts(draft, contacts, "contactType", "contactNo", "MOBILE_PHONE", FIELD_PHONE_NUMBER);
    set_contacts(draft, logins, "loginIdType", "loginId", "MOBILE_PHONE", FIELD_PHONE_NUMBER);
    set_contacts(draft, contacts, "contactType", "contactNo", "TELEPHONE", FIELD_PHONE_NUMBER);
}

static void take_address(struct draft *draft)
{
    const json_t *address = json_array_get(draft_take_objects(draft, "userAddresses"), 0);
    const char *first = draft_inner_text(draft, address, "address1");
    const char *second = draft_inner_text(draft, address, "address2");
    struct buf street = {0};

    buf_printf(&street, "%s%s%s", first ? first : "", first && second ? "\n" : "",
               second ? second : "");
    draft_set_part(draft, FIELD_ADDRESS, "country", draft_inner_text(draft, address, "region"));
    draft_set_part(draft, FIELD_ADDRESS, "region", draft_inner_text(draft, address, "state"));
    draft_set_part(draft, FIELD_ADDRESS, "locality", draft_inner_text(draft, address, "city"));
    draft_set_part(draft, FIELD_ADDRESS, "street_address", street.data);
    draft_set_part(draft, FIELD_ADDRESS, "postal_code",
                   draft_inner_text(draft, address, "zipCode"));
    buf_free(&street);
}

static void take_birthdate(struct draft *draft, const char *name)
{
    const char *text = draft_take_text(draft, name);
    char day[sizeof("YYYY-MM-DD")];
    int64_t time;

    text_copy(day, sizeof(day), text ? text : "");
    if (date_parse_day(day, &time))
        draft_set(draft, FIELD_BIRTHDATE, day);
}

/* `words` holds the vendor's word and ours in turn. An unknown word gives `otherwise`. */
static void take_word(struct draft *draft, const char *name, enum field field,
                      const char *const *words, const char *otherwise)
{
    const char *word = draft_take_text(draft, name);

    if (word == NULL)
        return;
    while (words[0] != NULL && strcasecmp(word, words[0]) != 0)
        words += 2;
    draft_set(draft, field, words[0] ? words[1] : otherwise);
}

/* JSON inside a string. Opened, so that a token in it is found and left out like any other. */
static void take_extend_info(struct draft *draft)
{
    json_t *raw = draft_take_any(draft, "extendInfo");
    const char *text = json_text(raw);
    json_t *value = text ? json_read(text, strlen(text), JSON_READ_LENIENT, NULL) : NULL;
    json_t *kept = json_is_object(value) ? value : raw;

    if (kept != NULL && (!json_is_object(kept) || json_object_size(kept) > 0))
        json_object_set(json_child(draft->user, "attributes"), "extendInfo", kept);
    json_decref(value);
}

json_t *alipay_read_user(const struct operation *op, json_t *source, struct result *result)
{
    static const char *const genders[] = {"M",      "male",   "MALE",   "male", "F",
                                          "female", "FEMALE", "female", NULL};
    static const char *const statuses[] = {"ACTIVE",   "active",   "FROZEN", "frozen",
                                           "INACTIVE", "inactive", NULL};
    struct draft draft;

    draft_start(&draft, source);
    if (op->subject != NULL && draft_take_any(&draft, "userId") == NULL)
        draft_set(&draft, FIELD_SUBJECT, op->subject);
    else
        draft_take_subject(&draft, "userId");

    draft_copy(&draft, "nickName", FIELD_NICKNAME);
    draft_copy(&draft, "avatar", FIELD_PICTURE);
    draft_copy(&draft, "nationality", FIELD_NATIONALITY);
    take_word(&draft, "gender", FIELD_GENDER, genders, NULL);
    take_word(&draft, "status", FIELD_STATUS, statuses, "inactive");
    take_birthdate(&draft, "birthday");
    take_birthdate(&draft, "birthDate");
    take_name(&draft);
    take_contacts(&draft);
    take_address(&draft);
    take_extend_info(&draft);
    return draft_finish(&draft, result);
}
