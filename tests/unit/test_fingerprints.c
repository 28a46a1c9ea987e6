/*
 * Frozen, and worked out from docs/storage.md: if one changes, an upgrade logs users out. The
 * configurations are only parsed, so these can cover the vendors' default addresses. Alipay's needs
 * keys, and is in tests/api/test_stored_format.py.
 */
#include "gateway/config/config.h"
#include "tests/unit/unit.h"

static const struct {
    const char *settings;
    uint64_t app, cache_fingerprint;
} rows[] = {
    {"type: onlyid, client_id: a, client_secret: b", 0xa6cdf3b2ebf0d627, 0xa6cdf3b2ebf0d627},
    {"type: minapp, client_id: a, client_secret: b, env_id: c", 0x2195905353a179e0,
     0x6864320319c40f67},
    {"type: minapp, env_id: c, access_token: b, client_id: a", 0x2195905353a179e0,
     0xe8516dbb9c34751f},
    {"type: imkit, base_url: 'https://localhost/', client_key: b, api_key: a", 0xeda42f8979890789,
     0xa3dfcad3f9ee53a2},
    {"type: oidc, issuer: 'https://localhost/', client_id: a, client_secret: b", 0x09f5dd9c620fd2fc,
     0x09f5dd9c620fd2fc},
    {"type: oidc, token_endpoint: 'https://localhost/t', client_id: a, "
     "userinfo_endpoint: 'https://localhost/u', claims: {id: subject, login: nickname}",
     0x5942d2f540624316, 0xa323054c430936f8},
    {"type: scim, base_url: 'https://localhost', access_token: a", 0x42c4eeb0e90485df,
     0x49cf39000e8a9662},
    {"type: scim, base_url: 'https://localhost', scope: c, client_id: a, client_secret: b, "
     "token_endpoint: 'https://localhost/t'",
     0x0df44ba7aa4bab85, 0x0df44ba7aa4bab85},
};

static void fingerprints_never_change(void **state)
{
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf text = {0}, errors = {0};

        buf_printf(&text,
                   "callers: {a: {key: made-up-0123456789-abcdefghijklmnopq, scopes: admin}}\n"
                   "providers: {b: {%s}}",
                   rows[i].settings);

        struct config *config = config_parse("test.yaml", text.data, text.len, &errors);
        assert_buf(&errors, "");
        assert_row(config->providers[0].app == rows[i].app, rows[i].settings);
        assert_row(config->providers[0].cache_fingerprint == rows[i].cache_fingerprint,
                   rows[i].settings);
        config_release(config);
        buf_free(&text);
    }
}

RUN_TESTS(TEST(fingerprints_never_change))
