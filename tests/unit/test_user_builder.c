#include "adapters/common/user_builder.h"
#include "gateway/base/mem.h"
#include "tests/unit/unit.h"

/* A made-up vendor's reader. */
static json_t *read_user(const char *quoted, struct result *result)
{
    json_t *source = json_of(quoted);
    struct user_builder builder;

    *result = (struct result){0};
    builder_start(&builder, source);
    builder_take_subject(&builder, "uid");
    builder_copy(&builder, "nick", FIELD_NICKNAME);
    builder_copy(&builder, "checked", FIELD_EMAIL_VERIFIED);
    builder_set_contact(&builder, FIELD_EMAIL, builder_take_text(&builder, "mail"));
    builder_set_contact(&builder, FIELD_EMAIL, builder_take_text(&builder, "mail2"));
    builder_set_part(&builder, FIELD_ADDRESS, "locality", builder_take_text(&builder, "town"));
    builder_set_locale(&builder, builder_take_text(&builder, "lang"));
    builder_take_groups(&builder, "teams");
    builder_take_time(&builder, "since", FIELD_CREATED_AT, SECONDS(1));

    json_t *user = builder_finish(&builder, result);
    json_decref(source);
    mem_free(result->subject);
    return user;
}

static void members_become_fields_and_the_rest_attributes(void **state)
{
    static const char *const rows[][2] = {
        {"{'uid':12345678901234567890123}", "{'subject':'12345678901234567890123'}"},
        {"{'uid':7,'nick':'','town':null,'since':0,'other':null}", "{'subject':'7'}"},
        {"{'uid':7,'level':0.10,'nick':'A'}",
         "{'subject':'7','nickname':'A','attributes':{'level':0.10}}"},
        {"{'uid':7,'mail':'a***@x','mail2':'b@x'}", "{'subject':'7','email':'b@x'}"},
        {"{'uid':7,'mail':'a@x','mail2':'b@x'}", "{'subject':'7','email':'a@x'}"},
        {"{'uid':7,'town':'T','lang':'zh_CN','teams':[1,'b']}",
         "{'subject':'7','address':{'locality':'T'},'locale':'zh-CN','groups':['1','b']}"},
        {"{'uid':7,'nick':0.50,'town':10115,'checked':'True'}",
         "{'subject':'7','nickname':'0.50','email_verified':true,'address':{'locality':'10115'}}"},
        {"{'uid':7,'checked':'perhaps'}", "{'subject':'7','email_verified':false}"},
        {"{'uid':7,'mail':'a\\ufffd@x'}", "{'subject':'7'}"},
        {"{'uid':7,'since':'86400.5'}", "{'subject':'7','created_at':'1970-01-02T00:00:00Z'}"},
        {"{'uid':7,'since':86400}", "{'subject':'7','created_at':'1970-01-02T00:00:00Z'}"},
        {"{'uid':7,'since':'2024-01-01T08:00:00+08:00'}",
         "{'subject':'7','created_at':'2024-01-01T00:00:00Z'}"},
    };
    struct result result;

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_json(read_user(rows[i][0], &result), rows[i][1]);
}

static void a_member_of_the_wrong_type_is_named(void **state)
{
    static const char *const rows[][2] = {
        {"[]", "`uid`"},
        {"{'uid':7.5,'nick':1}", "`uid`"},
        {"{'uid':7,'nick':true}", "`nick`"},
        {"{'uid':7,'mail':{}}", "`mail`"},
        {"{'uid':7,'teams':['a\\ufffd']}", "`teams`"},
        {"{'uid':7,'teams':[1,null]}", "`teams`"},
        {"{'uid':7,'since':9223372036854775807}", "`since`"},
        {"{'uid':7,'since':'2024-01-01T08:00:00'}", "`since`"},
    };
    struct result result;

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        assert_row(read_user(rows[i][0], &result) == NULL, rows[i][0]);
        assert_int_equal(result.fault.code, FAULT_PROVIDER_ERROR);
        assert_row(strstr(result.fault.detail, rows[i][1]) != NULL, rows[i][0]);
    }
}

static void phone_numbers_with_a_plus_become_e164(void **state)
{
    static const char *const rows[][2] = {
        {"+1 (425) 555-0142", "+14255550142"},
        {"tel:+44-20-7946-0321", "+442079460321"},
        {"+44 (0)20\u00a07946.0321", "+442079460321"},
        {"+1 (604) 555-0123;ext=56", "+16045550123;ext=56"},
        {"+1 425 555 0142 x12", "+1 425 555 0142 x12"},
        {"(425) 555-0142", "(425) 555-0142"},
        {"+", "+"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf number = {0};

        phone_number_write(&number, rows[i][0]);
        assert_string_equal(number.data, rows[i][1]);
        buf_free(&number);
    }
}

RUN_TESTS(TEST(phone_numbers_with_a_plus_become_e164),
          TEST(members_become_fields_and_the_rest_attributes),
          TEST(a_member_of_the_wrong_type_is_named))
