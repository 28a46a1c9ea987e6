#include "tests/fuzz/fixture.h"

#include "adapters/common/http.h"

#include <stdio.h>
#include <stdlib.h>

#include <openssl/rsa.h>
#include <openssl/x509.h>

#define BASE_URL "http://127.0.0.1:9/base"

/* A type that is not listed gets one provider, with a made-up value for each required setting. */
static const struct {
    const char *type;
    const char *settings;
} variants[] = {
    {"minapp", "client_id: app7, client_secret: hush-hush"},
    {"minapp", "access_token: hush-hush, api: 2, read_groups: true, env_id: trial"},
    {"imkit", "api_key: hush-hush, client_key: open-sesame"},
    {"alipay", "client_id: " FIXTURE_CLIENT_ID ", app_id: mini7, auth_client_id: shop7, "
               "private_key: PRIVATE, wallet_public_key: PUBLIC"},
    {"oidc", "issuer: 'https://localhost', client_id: app7, client_secret: hush-hush"},
    {"oidc", "token_endpoint: '" BASE_URL "', userinfo_endpoint: '" BASE_URL "', client_id: app7, "
             "client_secret: hush-hush, claims: {data.id: subject, mails.0.to: email, "
             "city: address.locality, open: external_ids.wechat_openid, state: status}"},
    {"oidc", "issuer: 'https://localhost/common/v2', tenants: [one, two], client_id: app7, "
             "client_secret: hush-hush"},
    {"oidc", "token_endpoint: '" BASE_URL "', userinfo_endpoint: '" BASE_URL "', "
             "emails_endpoint: '" BASE_URL "', client_id: app7, client_secret: hush-hush"},
    {"scim", "token_endpoint: '" BASE_URL "', client_id: app7, client_secret: hush-hush"},
    {"rest",
     "auth: {headers: {X-Key: hush-hush}}, read: {path: '/p/{subject}', at: data}, "
     "read_many: {path: /p, query: {q: 'id:\"{subjects}\"'}, join: ' OR ', at: data}, "
     "list: {path: /p, at: data, filters: {email: {q: 'mail:\"{value}\"'}, q: {s: '{value}'}}, "
     "paging: {kind: token, next_url: next, param: after, total: total}}, "
     "update: {path: '/p/{subject}', merge: true, fields: {nickname: 'names[kind=nick].text'}}, "
     "user: {subject: id, nickname: 'names[kind=nick].text', email: mail, groups: 'teams[*].id', "
     "created_at: made, status: {from: until, as: future, values: {true: frozen, false: active}}, "
     "attributes.plan: {from: extra, as: json, at: plan}}, "
     "errors: [{at: code, equals: gone, means: not_found}], error_message: text"},
};

char *fixture_text(const uint8_t *data, size_t size)
{
    return mem_strndup((const char *)data, strnlen((const char *)data, size));
}

EVP_PKEY *fixture_key(void)
{
    static EVP_PKEY *key;

    if (key == NULL)
        key = EVP_RSA_gen(2048);
    return key;
}

const char *fixture_key_text(bool is_private)
{
    static struct buf texts[2];
    struct buf *text = &texts[is_private];
    unsigned char *der = NULL;

    if (text->len == 0) {
        int len = (is_private ? i2d_PrivateKey : i2d_PUBKEY)(fixture_key(), &der);

        base64_encode(text, der, (size_t)len, BASE64_STANDARD);
        OPENSSL_free(der);
    }
    return text->data;
}

static const struct config *config_with(const char *providers)
{
    struct buf text = {0}, errors = {0};

    buf_printf(&text,
               "callers: {all: {key: made-up-0123456789-abcdefghijklmnopq, scopes: [admin]}}\n"
               "providers:\n%s",
               providers);

    const struct config *config = config_parse("fixture.yaml", text.data, text.len, &errors);
    if (config == NULL) {
        fprintf(stderr, "%sMend `variants` in tests/fuzz/fixture.c.\n", errors.data);
        abort();
    }
    buf_free(&text);
    return config;
}

const struct config *fixture_small_config(void)
{
    return config_with("  web: {type: imkit, base_url: '" BASE_URL "', api_key: hush-hush}\n");
}

static void open_provider(struct buf *text, const struct adapter *adapter, size_t number)
{
    buf_printf(text, "  %s%zu: {type: %s, base_url: '" BASE_URL "'%s", adapter->type, number,
               adapter->type,
               adapter->transport->operations(adapter) & BIT(OP_PROXY) ? ", proxy_paths: /open"
                                                                       : "");
}

static void add_providers(struct buf *text, const struct adapter *adapter)
{
    size_t count = 0;

    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        if (text_is(variants[i].type, adapter->type)) {
            open_provider(text, adapter, count++);
            buf_printf(text, ", %s}\n", variants[i].settings);
        }
    }
    if (count > 0)
        return;

    open_provider(text, adapter, 0);
    for (const struct setting *row = adapter->settings; row->name != NULL; row++) {
        if (row->flags & SETTING_REQUIRED)
            buf_printf(text, ", %s: '%s'", row->name,
                       row->type == SETTING_URL ? BASE_URL : "hush-hush");
    }
    buf_puts(text, "}\n");
}

const struct config *fixture_full_config(void)
{
    struct buf text = {0};

    for (size_t i = 0; adapters[i] != NULL; i++)
        add_providers(&text, adapters[i]);
    buf_replace(&text, "PUBLIC", fixture_key_text(false));
    buf_replace(&text, "PRIVATE", fixture_key_text(true));

    const struct config *config = config_with(text.data);
    buf_free(&text);
    return config;
}

void check_json(const char *text, size_t len)
{
    json_error_t error;
    json_t *value = json_loadb(
        text, len, JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES, &error);

    assert(utf8_valid(text, len));
    assert(value != NULL || json_error_code(&error) == json_error_numeric_overflow);
    json_decref(value);
}

void check_fault(const struct fault *fault)
{
    struct buf quoted = {0};

    assert(fault->code > FAULT_NONE && fault->code < FAULT_COUNT);
    assert(fault->detail[0] != '\0' && fault->retry_after >= 0);
    json_quote(&quoted, fault->detail);
    check_json(quoted.data, quoted.len);
    buf_free(&quoted);
}

bool build_checked(const struct provider *provider, const struct operation *op,
                   struct vendor_request *request)
{
    const struct http_translator *translator = fixture_translator(provider, op->kind);
    struct fault fault = {0};

    *request = (struct vendor_request){.method = "GET"};
    buf_puts(&request->url, provider->vendor.base_url);

    if ((op->step == 0 && translator->check != NULL && !translator->check(op, &fault)) ||
        !translator->build(op, request, &fault)) {
        check_fault(&fault);
        return false;
    }

    const char *headers = buf_text(&request->headers);
    assert(text_is_token(request->url.data) && strchr(request->url.data, '#') == NULL);
    assert(strchr(headers, '\r') == NULL && strstr(headers, "\n\n") == NULL);
    if (request->body.len > 0 && strstr(headers, "json") != NULL && request->body.data[0] == '{')
        check_json(request->body.data, request->body.len);
    return true;
}

void request_release(struct vendor_request *request)
{
    buf_free(&request->url);
    buf_free(&request->headers);
    buf_free(&request->body);
}

void check_user(const struct provider *provider, json_t *user, bitset fields)
{
    struct profile *profile = profile_from_user(provider, user);
    struct buf whole = {0}, sliced = {0}, expected = {0}, stored = {0};
    json_t *kept = json_object();

    fields = (fields & FIELDS_ALL) | FIELDS_IDENTITY;
    profile_write(profile, FIELDS_ALL, &whole);
    check_json(whole.data, whole.len);
    assert(attribute_find_secret(json_object_get(user, "attributes")) == NULL);

    for (enum field field = 0; field < FIELD_COUNT; field++) {
        json_t *value = json_object_get(user, field_names[field]);

        assert(value == NULL || field_accepts(field, value));
        if (fields & BIT(field))
            json_object_set(kept, field_names[field], value);
    }
    user_write(&expected, provider->name, kept);

    profile_encode(profile, &stored);
    struct profile *decoded = profile_decode(provider, stored.data, stored.len, 0);
    assert(decoded != NULL && profile_equal(profile, decoded));
    assert(text_is(profile_subject(decoded), json_get_text(user, "subject")));
    profile_write(decoded, fields, &sliced);
    assert(bufs_equal(&sliced, &expected));

    item_release(profile);
    item_release(decoded);
    json_decref(kept);
    buf_free(&whole);
    buf_free(&sliced);
    buf_free(&expected);
    buf_free(&stored);
}
