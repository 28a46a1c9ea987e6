/* minapp's rows as users. */
#include "adapters/common/http.h"
#include "adapters/minapp/minapp.h"

#include "adapters/common/user_builder.h"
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

static void take_gender(struct user_builder *builder)
{
    /* Integers in every sample, but some of the vendor's tables call it a string. */
    const char *text = json_text(json_object_get(builder->source, "gender"));
    json_t *value = builder_take(builder, "gender", text ? JSON_STRING : JSON_INTEGER);

    if (json_integer_value(value) == 1 || text_is(text, "1"))
        builder_set(builder, FIELD_GENDER, "male");
    else if (json_integer_value(value) == 2 || text_is(text, "2"))
        builder_set(builder, FIELD_GENDER, "female");
}

static json_t *read_row(json_t *source, const char *id_column, struct result *result)
{
    struct user_builder builder;

    builder_start(&builder, source);
    builder_take_subject(&builder, id_column);
    builder_take_any(&builder, "id");
    builder_take_any(&builder, "user_id");

    builder_copy(&builder, "nickname", FIELD_NICKNAME);
    builder_copy(&builder, "avatar", FIELD_PICTURE);
    take_gender(&builder);
    builder_set_part(&builder, FIELD_ADDRESS, "country", builder_take_text(&builder, "country"));
    builder_set_part(&builder, FIELD_ADDRESS, "region", builder_take_text(&builder, "province"));
    builder_set_part(&builder, FIELD_ADDRESS, "locality", builder_take_text(&builder, "city"));
    builder_set_locale(&builder, builder_take_text(&builder, "language"));
    builder_set_part(&builder, FIELD_EXTERNAL_IDS, "wechat_openid",
                     builder_take_text(&builder, "openid"));
    builder_set_part(&builder, FIELD_EXTERNAL_IDS, "wechat_unionid",
                     builder_take_text(&builder, "unionid"));
    builder_take_time(&builder, "created_at", FIELD_CREATED_AT, SECONDS(1));
    builder_take_time(&builder, "updated_at", FIELD_UPDATED_AT, SECONDS(1));
    builder_take_groups(&builder, "user_group");
    builder_take_groups(&builder, "_group");

    builder_copy(&builder, "_username", FIELD_PREFERRED_USERNAME);
    builder_set_contact(&builder, FIELD_EMAIL, builder_take_text(&builder, "_email"));
    builder_set_contact(&builder, FIELD_PHONE_NUMBER, builder_take_text(&builder, "_phone"));
    builder_copy(&builder, "_email_verified", FIELD_EMAIL_VERIFIED);
    builder_copy(&builder, "_phone_verified", FIELD_PHONE_NUMBER_VERIFIED);

    /* It repeats the profile for each platform, which would show a caller its hidden fields. */
    builder_take_any(&builder, "_provider");

    return builder_finish(&builder, result);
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
    struct user_builder builder;

    builder_start(&builder, source);
    builder_set(&builder, FIELD_SUBJECT, op->subject);
    builder_copy(&builder, "username", FIELD_PREFERRED_USERNAME);
    builder_copy(&builder, "email", FIELD_EMAIL);
    builder_copy(&builder, "email_verified", FIELD_EMAIL_VERIFIED);
    return builder_finish(&builder, result);
}
