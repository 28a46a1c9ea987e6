/* minapp's rows as users. */
#include "adapters/minapp/minapp.h"

#include "adapters/draft.h"
#include "gateway/base/clock.h"
#include "gateway/base/text.h"

bool minapp_is_mapped(const char *column)
{
    static const char *const columns[] = {
        "id",         "user_id",    "nickname",   "avatar",   "gender",
        "country",    "province",   "city",       "openid",   "unionid",
        "user_group", "created_at", "updated_at", "language", NULL,
    };

    /* The vendor's own columns, such as _email and _password, start with an underscore. */
    return column[0] == '_' || text_index(columns, column) >= 0;
}

const char *minapp_message(const struct vendor_reply *reply)
{
    const char *message = json_get_text(reply->json, "error_msg");

    if (message == NULL)
        message = json_get_text(reply->json, "message");
    return message ? message : json_get_text(reply->json, "error");
}

static void take_gender(struct draft *draft)
{
    /* Integers in every sample, but some of the vendor's tables call it a string. */
    const char *text = json_text(json_object_get(draft->source, "gender"));
    json_t *value = draft_take(draft, "gender", text ? JSON_STRING : JSON_INTEGER);

    if (json_integer_value(value) == 1 || text_is(text, "1"))
        draft_set(draft, FIELD_GENDER, "male");
    else if (json_integer_value(value) == 2 || text_is(text, "2"))
        draft_set(draft, FIELD_GENDER, "female");
}

static json_t *read_row(json_t *source, const char *id_column, struct result *result)
{
    struct draft draft;

    draft_start(&draft, source);
    draft_take_subject(&draft, id_column);
    draft_take_any(&draft, "id");
    draft_take_any(&draft, "user_id");

    draft_copy(&draft, "nickname", FIELD_NICKNAME);
    draft_copy(&draft, "avatar", FIELD_PICTURE);
    take_gender(&draft);
    draft_set_part(&draft, FIELD_ADDRESS, "country", draft_take_text(&draft, "country"));
    draft_set_part(&draft, FIELD_ADDRESS, "region", draft_take_text(&draft, "province"));
    draft_set_part(&draft, FIELD_ADDRESS, "locality", draft_take_text(&draft, "city"));
    draft_set_locale(&draft, draft_take_text(&draft, "language"));
    draft_set_part(&draft, FIELD_EXTERNAL_IDS, "wechat_openid", draft_take_text(&draft, "openid"));
    draft_set_part(&draft, FIELD_EXTERNAL_IDS, "wechat_unionid",
                   draft_take_text(&draft, "unionid"));
    draft_take_time(&draft, "created_at", FIELD_CREATED_AT, SECONDS(1));
    draft_take_time(&draft, "updated_at", FIELD_UPDATED_AT, SECONDS(1));
    draft_take_groups(&draft, "user_group");
    draft_take_groups(&draft, "_group");

    draft_copy(&draft, "_username", FIELD_PREFERRED_USERNAME);
    draft_set_contact(&draft, FIELD_EMAIL, draft_take_text(&draft, "_email"));
    draft_set_contact(&draft, FIELD_PHONE_NUMBER, draft_take_text(&draft, "_phone"));
    draft_copy(&draft, "_email_verified", FIELD_EMAIL_VERIFIED);
    draft_copy(&draft, "_phone_verified", FIELD_PHONE_NUMBER_VERIFIED);

    /* It repeats the profile for each platform, which would show a caller its hidden fields. */
    draft_take_any(&draft, "_provider");

    return draft_finish(&draft, result);
}

json_t *minapp_read_user(const struct operation *op, json_t *source, struct result *result)
{
    return read_row(source, "id", result);
}

/* v1's `id` numbers the row, not the user. */
json_t *minapp_read_v1_user(const struct operation *op, json_t *source, struct result *result)
{
    return read_row(source, "user_id", result);
}

json_t *minapp_read_account(const struct operation *op, json_t *source, struct result *result)
{
    struct draft draft;

    draft_start(&draft, source);
    draft_set(&draft, FIELD_SUBJECT, op->subject);
    draft_copy(&draft, "username", FIELD_PREFERRED_USERNAME);
    draft_copy(&draft, "email", FIELD_EMAIL);
    draft_copy(&draft, "email_verified", FIELD_EMAIL_VERIFIED);
    return draft_finish(&draft, result);
}
