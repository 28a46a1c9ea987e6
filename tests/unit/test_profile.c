#include "gateway/profiles/profile.h"
#include "tests/unit/unit.h"

#define IDENTITY "{'id':'web:7','provider':'web','subject':'7'"

static struct config config = {.cache.not_found_ttl = 10, .cache.stale_if_error = 1000};
static const struct provider web = {&config, "web", .profile_ttl = 100, .cache_fingerprint = 5};

static struct profile *profile_of(const char *quoted)
{
    json_t *user = json_of(quoted);
    struct profile *profile = profile_from_user(&web, user);

    json_decref(user);
    return profile;
}

static void assert_slice(const struct profile *profile, bitset fields, const char *quoted)
{
    struct buf out = {0};

    profile_write(profile, fields | FIELDS_IDENTITY, &out);
    assert_json_text(&out, quoted);
}

static void no_value_can_pass_for_another_field(void **state)
{
    struct profile *profile = profile_of(
        "{'subject':'7','attributes':{'a':[{}],'name':'}'},'nickname':'\\',\\'email\\':\\\\',"
        "'email':'a@example.com','groups':[',','[']}");

    assert_slice(profile, 0, IDENTITY "}");
    assert_slice(profile, BIT(FIELD_NAME), IDENTITY "}");
    assert_slice(profile, BIT(FIELD_EMAIL), IDENTITY ",'email':'a@example.com'}");
    assert_slice(profile, BIT(FIELD_NICKNAME), IDENTITY ",'nickname':'\\',\\'email\\':\\\\'}");
    assert_slice(profile, BIT(FIELD_GROUPS) | BIT(FIELD_ATTRIBUTES),
                 IDENTITY ",'groups':[',','['],'attributes':{'a':[{}],'name':'}'}}");
    item_release(profile);
}

static void what_is_unknown_or_secret_is_left_out(void **state)
{
    struct profile *profile = profile_of(
        "{'subject':'7','name':'','groups':[],'email':null,'email_verified':false,'other':1,"
        "'attributes':{'pwd':1,'list':[{'apiKey':1,'kept':0.10}]}}");

    assert_slice(profile, FIELDS_ALL,
                 IDENTITY ",'email_verified':false,'attributes':{'list':[{'kept':0.10}]}}");
    item_release(profile);
}

static void a_later_releases_field_is_only_for_callers_with_all(void **state)
{
    static const char stored[] = "\0\0\0\0\0\0\0\5fetched.fresh...u7\0"
                                 "{\"id\":\"web:7\",\"names\":1,\"name\":\"A\"}";
    const struct provider other_app = {&config, "web", .cache_fingerprint = 6};
    struct profile *profile = profile_decode(&web, stored, sizeof(stored) - 1, 0);

    assert_slice(profile, FIELDS_ALL, "{'id':'web:7','names':1,'name':'A'}");
    assert_slice(profile, FIELDS_ALL & ~BIT(FIELD_EMAIL), "{'id':'web:7','name':'A'}");
    assert_null(profile_decode(&other_app, stored, sizeof(stored) - 1, 0));
    assert_int_equal(field_named("id\0\0\0\0\0\0", 8), FIELD_COUNT);
    item_release(profile);
}

static void lifetimes_follow_the_settings_and_the_token(void **state)
{
    struct profile *user = profile_of("{'subject':'7'}");
    struct profile *refusal = profile_from_refusal(&web, FAULT_USER_NOT_FOUND);
    struct provider reloaded = web;

    profile_set_lifetime(user, &web, 5000, 0, 0);
    assert_true(profile_is_fresh(user, &web, 5099) && !profile_is_fresh(user, &web, 5100));
    assert_int_equal(user->item.expires_at, 6100);
    reloaded.profile_ttl = 50;
    assert_false(profile_is_fresh(user, &reloaded, 5050));

    profile_set_lifetime(user, &web, 5000, 5020, 5030);
    assert_true(user->fresh_until == 5020 && user->item.expires_at == 5030);

    profile_set_lifetime(refusal, &web, 5000, 0, 0);
    assert_true(refusal->fresh_until == 5010 && refusal->item.expires_at == 5010);
    item_release(user);
    item_release(refusal);
}

static void secrets_are_told_by_their_names(void **state)
{
    static const char *const secrets[] = {
        "token",        "access_token",      "refreshToken", "TOKEN-2",  "client_secret",
        "_password",    "password_hash",     "user_pwd",     "passwd",   "API_KEY",
        "session_key",  "privateKey",        "secret_key",   "secrets",  "refresh_tokens",
        "accessTokens", "secret_access_key", "passphrase",   "passcode",
    };
    static const char *const others[] = {
        "", "token_balance", "tokens", "secretary", "key", "monkey", "passport", "积分",
    };

    for (size_t i = 0; i < COUNT_OF(secrets); i++)
        assert_row(attribute_is_secret(secrets[i]), secrets[i]);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_row(!attribute_is_secret(others[i]), others[i]);

    json_t *nested = json_of("{'a':'token','b':[[{'c':{'idToken':null}}]]}");
    assert_string_equal(attribute_find_secret(nested), "idToken");
    json_decref(nested);
}

RUN_TESTS(TEST(no_value_can_pass_for_another_field), TEST(what_is_unknown_or_secret_is_left_out),
          TEST(a_later_releases_field_is_only_for_callers_with_all),
          TEST(lifetimes_follow_the_settings_and_the_token), TEST(secrets_are_told_by_their_names))
