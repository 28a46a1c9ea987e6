#include <openssl/err.h>
#include <openssl/hmac.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>

#include "gateway/jose/jwt.h"
#include "tests/unit/unit.h"

/* The examples of RFC 7515, appendices A.2 to A.4, and of RFC 8037, appendix A. */
#define RFC_CLAIMS                                                                                 \
    "eyJpc3MiOiJqb2UiLA0KICJleHAiOjEzMDA4MTkzODAsDQogImh0dHA6Ly9leGFtcGxlLmNvbS9pc19yb290Ijp0cnVl" \
    "fQ"
#define RSA_N                                                                                      \
    "ofgWCuLjybRlzo0tZWJjNiuSfb4p4fAkd_wWJcyQoTbji9k0l8W26mPddxHmfHQp-Vaw-4qPCJrcS2mJPMEzP1Pt0Bm4" \
    "d4QlL-yRT-SFd2lZS-pCgNMsD1W_YpRPEwOWvG6b32690r2jZ47soMZo9wGzjb_7OMg0LOL-bSf63kpaSHSXndS5z5re" \
    "xMdbBYUsLA9e-KXBdQOS-UTo7WTBEMa2R2CapHg665xsmtdVMTBQY4uDZlxvb3qCo5ZwKh9kG4LT6_I5IhlJH7aGhyxX" \
    "FvUK-DWNmoudF8NAco9_h9iaGNj8q2ethFkMLs91kzk2PAcDTW9gb54h4FRWyuXpoQ"
#define RSA_KEY "'kty':'RSA','e':'AQAB','n':'" RSA_N "'"
#define P256_X "'kty':'EC','crv':'P-256','x':'f83OJ3D2xF1Bg8vub9tLe1gHMzV76e8Tus9uPHvRVEU'"
#define P256_KEY P256_X ",'y':'x_FEzRu9m36HLN_tue659LNpXW6pCyStikYjKIWI5a0'"
#define P521_KEY                                                                                   \
    "'kty':'EC','crv':'P-521','x':'AekpBQ8ST8a8VcfVOTNl353vSrDCLLJXmPk06wTjxrrjcBpXp5EOnYG_NjFZ6O" \
    "vLFV1jSfS9tsz4qUxcWceqwQGk','y':'ADSmRA43Z1DSNx_RvcLI87cdL07l6jQyyBXMoxVg_l2Th-x3S1WDhjDly79" \
    "ajL4Kkd0AZMaZmh9ubmf63e3kyMj2'"
#define ED25519_KEY "'kty':'OKP','crv':'Ed25519','x':'11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo'"
#define ED25519_D "nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A"

static const char rs256_token[] =
    "eyJhbGciOiJSUzI1NiJ9." RFC_CLAIMS
    ".cC4hiUPoj9Eetdgtv3hF80EGrhuB__dzERat0XF9g2VtQgr9PJbu3XOiZj5RZmh7AAuHIm4Bh-0Qc_lF5YKt_O8W2Fp5"
    "jujGbds9uJdbF9CUAr7t1dnZcAcQjbKBYNX4BAynRFdiuB--f_nZLgrnbyTyWzO75vRK5h6xBArLIARNPvkSjtQBMHlb"
    "1L07Qe7K0GarZRmB_eSN9383LcOLn6_dO--xi12jzDwusC-eOkHWEsqtFZESc6BfI7noOPqvhJ1phCnvWh6IeYI2w9QO"
    "YEUipUTI8np6LbgGY9Fs98rqVt5AXLIhWkWywlVmtVrBp0igcN_IoypGlUPQGe77Rw";
static const char es256_token[] =
    "eyJhbGciOiJFUzI1NiJ9." RFC_CLAIMS
    ".DtEhU3ljbEg8L38VWAfUAqOyKAM6-Xx-F4GawxaepmXFCgfTjDxw5djxLa8ISlSApmWQxfKTUJqPP3-Kg6NU1Q";
static const char es512_token[] =
    "eyJhbGciOiJFUzUxMiJ9.UGF5bG9hZA"
    ".AdwMgeerwtHoh-l192l60hp9wAHZFVJbLfD_UxMi70cwnZOYaRI1bKPWROc-mZZqwqT2SI-KGDKB34XO0aw_7XdtAG8G"
    "aSwFKdCAPZgoXD2YBJZCPEX3xKpRwcdOO8KpEHwJjyqOgzDO7iKvU8vcnwNrmxYbSW9ERBXukOXolLzeO_Jn";
static const char eddsa_token[] =
    "eyJhbGciOiJFZERTQSJ9.RXhhbXBsZSBvZiBFZDI1NTE5IHNpZ25pbmc"
    ".hgyY0il_MGCjP0JzlnLWG1PPOt7-09PGcvMg3AIbQR6dWbhijcNR4ki4iylGjg5BhVsPt9g7sVvpAr_MuM0KAg";

static bool says(const char *reason, const char *words)
{
    return words == NULL ? reason == NULL : reason != NULL && strstr(reason, words) != NULL;
}

static struct jwk_set *parse_set(const char *quoted, const char **reason)
{
    struct buf text = {0};

    swap_quotes(&text, quoted);

    struct jwk_set *set = jwk_set_parse(text.data, text.len, reason);
    buf_free(&text);
    assert_int_equal(ERR_peek_error(), 0);
    return set;
}

/* `keys` is what stands between the brackets of the set's array. */
static struct jwk_set *set_of(const char *keys)
{
    struct buf text = {0};
    const char *reason;

    buf_printf(&text, "{'keys':[%s]}", keys);

    struct jwk_set *set = parse_set(text.data, &reason);
    assert_row(set != NULL, keys);
    buf_free(&text);
    return set;
}

/* Appends a key for set_of(), with the members of the object `more`. */
static void add_key(struct buf *keys, EVP_PKEY *key, const char *more)
{
    json_t *jwk = jwk_export(key);

    json_object_update_new(jwk, json_of(more));
    buf_puts(keys, keys->len > 0 ? "," : "");
    json_write(keys, jwk);
    json_decref(jwk);
}

static enum jose_result verify(const char *token, const char *keys)
{
    struct jwk_set *set = set_of(keys);
    enum jose_result result = JOSE_MALFORMED;
    struct jws jws;
    const char *reason;

    if (jws_parse(&jws, token, &reason))
        result = jws_verify(&jws, set, &reason);
    assert_true((result == JOSE_VALID) == (reason == NULL));
    assert_int_equal(ERR_peek_error(), 0);
    jws_free(&jws);
    jwk_set_release(set);
    return result;
}

/* These helpers return text that lasts until their next call. */
static const char *encode_token(const char *header, const char *claims, const char *signature)
{
    static struct buf token;
    const char *parts[] = {header, claims};

    buf_truncate(&token, 0);
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        struct buf text = {0};

        swap_quotes(&text, parts[i]);
        base64_encode(&token, text.data, text.len, BASE64_URL);
        buf_putc(&token, '.');
        buf_free(&text);
    }
    buf_puts(&token, signature);
    return token.data;
}

static const char *with_signature(const struct jws *jws, const void *signature, size_t len)
{
    static struct buf token;

    buf_truncate(&token, 0);
    buf_printf(&token, "%s.", jws->signing_input.data);
    base64_encode(&token, signature, len, BASE64_URL);
    return token.data;
}

enum pem_form { PKCS8, TRADITIONAL, PKCS8_ENCRYPTED, TRADITIONAL_ENCRYPTED, PUBLIC, DER };

static const char *key_text(EVP_PKEY *key, enum pem_form form)
{
    static struct buf text;
    bool encrypted = form == PKCS8_ENCRYPTED || form == TRADITIONAL_ENCRYPTED;
    const EVP_CIPHER *cipher = encrypted ? EVP_aes_128_cbc() : NULL;
    BIO *out = BIO_new(BIO_s_mem());
    char *data, passphrase[] = "hush-hush";

    if (form == DER)
        i2d_PrivateKey_bio(out, key);
    else if (form == PUBLIC)
        PEM_write_bio_PUBKEY(out, key);
    else if (form == PKCS8 || form == PKCS8_ENCRYPTED)
        PEM_write_bio_PrivateKey(out, key, cipher, NULL, 0, NULL, encrypted ? passphrase : NULL);
    else
        PEM_write_bio_PrivateKey_traditional(out, key, cipher, NULL, 0, NULL, passphrase);

    long len = BIO_get_mem_data(out, &data);
    assert_true(len > 0);
    buf_truncate(&text, 0);
    buf_add(&text, data, (size_t)len);
    BIO_free(out);
    return text.data;
}

static const char *sign(EVP_PKEY *key, const char *algorithm, const char *header,
                        const char *claims)
{
    static struct buf token;
    const char *reason;
    struct signing_key *signer = signing_key_read(key_text(key, PKCS8), algorithm, &reason);
    json_t *header_json = json_of(header), *claims_json = json_of(claims);

    assert_non_null(signer);
    buf_truncate(&token, 0);
    assert_true(jwt_sign(&token, signer, header_json, claims_json));
    json_decref(header_json);
    json_decref(claims_json);
    signing_key_free(signer);
    return token.data;
}

static EVP_PKEY *rsa_key(void)
{
    static EVP_PKEY *key;

    if (key == NULL)
        key = EVP_RSA_gen(2048);
    return key;
}

/* The caller frees it. */
static EVP_PKEY *new_key(const char *curve)
{
    if (text_is(curve, "RSA"))
        return EVP_PKEY_dup(rsa_key());
    return text_starts(curve, "ED") ? EVP_PKEY_Q_keygen(NULL, NULL, curve) : EVP_EC_gen(curve);
}

static void the_examples_of_the_rfcs_verify(void **state)
{
    static const char *const tokens[] = {rs256_token, es256_token, es512_token, eddsa_token};
    static const char keys[] = "{" RSA_KEY "},{" P256_KEY "},{" P521_KEY "},{" ED25519_KEY "}";

    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        char *altered = mem_strdup(tokens[i]);

        strchr(altered, '.')[1] = 'A';
        assert_row(verify(tokens[i], keys) == JOSE_VALID, tokens[i]);
        assert_row(verify(altered, keys) == JOSE_UNKNOWN_KEY, altered);
        mem_free(altered);
    }
}

static void signing_gives_the_example_of_rfc_8037(void **state)
{
    struct buf seed = {0}, payload = {0}, token = {0};

    assert_true(base64_decode(&seed, ED25519_D, strlen(ED25519_D)));
    buf_puts(&payload, "Example of Ed25519 signing");

    struct signing_key key = {
        jwa_find("EdDSA"),
        EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, (uint8_t *)seed.data, seed.len),
    };
    assert_true(jws_sign(&token, &key, NULL, &payload));
    assert_buf(&token, eddsa_token);
    assert_json(jwk_export(key.key), "{" ED25519_KEY "}");
    EVP_PKEY_free(key.key);
    buf_free(&seed);
    buf_free(&payload);
}

static void every_algorithm_verifies_its_own_signature_and_no_other(void **state)
{
    static const char *const rows[][2] = {
        {"RS256", "RSA"},   {"RS384", "RSA"},     {"RS512", "RSA"},   {"PS256", "RSA"},
        {"PS384", "RSA"},   {"PS512", "RSA"},     {"ES256", "P-256"}, {"ES384", "P-384"},
        {"ES512", "P-521"}, {"EdDSA", "ED25519"},
    };
    static const char zeros[256];

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *name = rows[i][0], *reason;
        EVP_PKEY *key = new_key(rows[i][1]);
        struct buf keys = {0};
        struct jws jws;

        add_key(&keys, key, "{'kid':'k'}");
        assert_true(jws_parse(&jws, sign(key, name, "{'kid':'k'}", "{}"), &reason));

        char *bytes = jws.signature.data;
        size_t len = jws.signature.len;
        assert_row(verify(with_signature(&jws, bytes, len), keys.data) == JOSE_VALID, name);
        for (size_t wrong = len - 1; wrong <= len + 1; wrong += 2)
            assert_row(verify(with_signature(&jws, bytes, wrong), keys.data) == JOSE_BAD_SIGNATURE,
                       name);
        assert_row(verify(with_signature(&jws, zeros, len), keys.data) == JOSE_BAD_SIGNATURE, name);
        bytes[len / 2] ^= 1;
        assert_row(verify(with_signature(&jws, bytes, len), keys.data) == JOSE_BAD_SIGNATURE, name);

        jws_free(&jws);
        buf_free(&keys);
        EVP_PKEY_free(key);
    }
}

static void pss_needs_a_salt_as_long_as_the_digest(void **state)
{
    static const int salts[] = {0, 32, 64};
    struct buf keys = {0};
    struct jws jws;
    const char *reason;

    add_key(&keys, rsa_key(), "{}");
    assert_true(jws_parse(&jws, encode_token("{'alg':'PS256'}", "{}", "AAAA"), &reason));
    for (size_t i = 0; i < COUNT_OF(salts); i++) {
        EVP_MD_CTX *signer = EVP_MD_CTX_new();
        EVP_PKEY_CTX *context;
        uint8_t signature[256];
        size_t len = sizeof(signature);

        EVP_DigestSignInit(signer, &context, EVP_sha256(), NULL, rsa_key());
        EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_PSS_PADDING);
        EVP_PKEY_CTX_set_rsa_pss_saltlen(context, salts[i]);
        assert_true(EVP_DigestSign(signer, signature, &len, (uint8_t *)jws.signing_input.data,
                                   jws.signing_input.len));
        assert_int_equal(verify(with_signature(&jws, signature, len), keys.data),
                         salts[i] == 32 ? JOSE_VALID : JOSE_UNKNOWN_KEY);
        EVP_MD_CTX_free(signer);
    }
    jws_free(&jws);
    buf_free(&keys);
}

static void a_public_key_is_no_hmac_secret(void **state)
{
    const char *secret = key_text(rsa_key(), PUBLIC), *reason;
    struct buf keys = {0};
    struct jwt jwt;
    uint8_t mac[32];

    /* The token can be read, but never verified. */
    assert_true(jwt_parse(&jwt, encode_token("{'alg':'HS256'}", "{'sub':'7'}", "AAAA"), &reason));
    assert_string_equal(json_get_text(jwt.claims, "sub"), "7");
    HMAC(EVP_sha256(), secret, (int)strlen(secret), (uint8_t *)jwt.jws.signing_input.data,
         jwt.jws.signing_input.len, mac, NULL);
    add_key(&keys, rsa_key(), "{}");
    assert_int_equal(verify(with_signature(&jwt.jws, mac, sizeof(mac)), keys.data), JOSE_MALFORMED);
    jwt_free(&jwt);
    buf_free(&keys);
}

static void ecdsa_numbers_may_not_be_padded(void **state)
{
    uint8_t padded[66] = {0};
    struct jws jws;
    const char *reason;

    assert_true(jws_parse(&jws, es256_token, &reason));
    memcpy(padded + 1, jws.signature.data, 32);
    memcpy(padded + 34, jws.signature.data + 32, 32);
    assert_int_equal(verify(with_signature(&jws, padded, sizeof(padded)), "{" P256_KEY "}"),
                     JOSE_UNKNOWN_KEY);
    jws_free(&jws);
}

static void a_key_inside_the_token_is_ignored(void **state)
{
    struct buf jwk = {0}, header = {0};

    add_key(&jwk, rsa_key(), "{'kid':'k'}");
    buf_printf(&header, "{'kid':'k','jwk':%s}", jwk.data);
    assert_int_equal(verify(sign(rsa_key(), NULL, header.data, "{}"), "{'kid':'k'," RSA_KEY "}"),
                     JOSE_BAD_SIGNATURE);
    buf_free(&jwk);
    buf_free(&header);
}

static void keys_are_chosen_by_kid_type_and_alg(void **state)
{
    static const struct {
        const char *header;
        enum jose_result result;
    } rows[] = {
        {"{'kid':'ours'}", JOSE_VALID},          {"{}", JOSE_VALID},
        {"{'kid':'shared'}", JOSE_VALID},        {"{'kid':'other'}", JOSE_BAD_SIGNATURE},
        {"{'kid':'curve'}", JOSE_BAD_SIGNATURE}, {"{'kid':'pss'}", JOSE_BAD_SIGNATURE},
        {"{'kid':'OURS'}", JOSE_UNKNOWN_KEY},    {"{'kid':'skipped'}", JOSE_UNKNOWN_KEY},
    };
    struct buf keys = {0};

    buf_puts(&keys, "{'kid':'other'," RSA_KEY "},{'kid':'curve'," P256_KEY "},"
                    "{'kid':'shared'," ED25519_KEY "}");
    add_key(&keys, rsa_key(), "{'kid':'skipped','use':'enc'}");
    add_key(&keys, rsa_key(), "{'kid':'pss','alg':'PS256'}");
    add_key(&keys, rsa_key(), "{'kid':'ours','alg':'RS256'}");
    add_key(&keys, rsa_key(), "{'kid':'shared'}");
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(verify(sign(rsa_key(), NULL, rows[i].header, "{}"), keys.data) == rows[i].result,
                   rows[i].header);
    buf_free(&keys);
}

static void an_algorithm_cannot_borrow_a_key_of_another_type(void **state)
{
    EVP_PKEY *key = new_key("P-256");
    struct signing_key mislabelled = {jwa_find("ES384"), key};
    struct buf keys = {0}, payload = {0}, token = {0};

    add_key(&keys, key, "{}");
    assert_true(jws_sign(&token, &mislabelled, NULL, &payload));
    assert_int_equal(verify(token.data, keys.data), JOSE_UNKNOWN_KEY);
    buf_free(&keys);
    buf_free(&token);
    EVP_PKEY_free(key);
}

static void one_token_tries_a_bounded_number_of_keys(void **state)
{
    for (size_t others = JWS_KEYS_TRIED_MAX - 1; others <= JWS_KEYS_TRIED_MAX; others++) {
        struct buf keys = {0};

        for (size_t i = 0; i < others; i++)
            add_key(&keys, rsa_key(), "{}");
        buf_puts(&keys, ",{" RSA_KEY "}");
        assert_int_equal(verify(rs256_token, keys.data),
                         others < JWS_KEYS_TRIED_MAX ? JOSE_VALID : JOSE_UNKNOWN_KEY);
        buf_free(&keys);
    }
}

static void assert_malformed(const char *token, const char *words)
{
    struct jwt jwt;
    const char *reason;

    assert_row(!jwt_parse(&jwt, token, &reason) && says(reason, words), token);
    assert_null(jwt.claims);
    assert_null(jwt.jws.header);
}

static void malformed_tokens_are_refused(void **state)
{
    static const char *const rows[][4] = {
        {"{'alg':'none'}", "{}", "", "unsigned"},
        {"{'alg':'nOnE'}", "{}", "AAAA", "unsigned"},
        {"{'alg':'RS256'}", "{}", "", "unsigned"},
        {"{'alg':['RS256']}", "{}", "AAAA", "no `alg`"},
        {"{'alg':'none','alg':'RS256'}", "{}", "AAAA", "twice"},
        {"{'alg':'RS256\\u0000'}", "{}", "AAAA", "JSON object"},
        {"{'alg':'RS256','crit':[]}", "{}", "AAAA", "`crit`"},
        {"{'alg':'RS256','kid':1.5}", "{}", "AAAA", "`kid`"},
        {"{'alg':'RS256'}", "{'sub':'a','s\\u0075b':'b'}", "AAAA", "twice"},
        {"{'alg':'RS256'}", "[]", "AAAA", "JSON object"},
        {"{'alg':'RS256'}", "", "AAAA", "JSON object"},
        {"{'alg':'RS256'}", "{}", "AA==", "Base64url"},
        {"{'alg':'RS256'}", "{}", "AB", "Base64url"},
        {"{'alg':'RS256'}", "{}", "AAAAA", "Base64url"},
        {"{'alg':'RS256'}", "{}", "AA+/", "Base64url"},
        {"{'alg':'RS256'}", "{}", "AAAA\n", "Base64url"},
        {"{'alg':'RS256'}", "{}", "AAAA.AAAA.AAAA", "three parts"},
    };
    struct buf token = {0};

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_malformed(encode_token(rows[i][0], rows[i][1], rows[i][2]), rows[i][3]);
    assert_malformed("", "three parts");
    assert_malformed("e30.e30", "three parts");

    buf_puts(&token, rs256_token);
    while (token.len <= JWS_SIZE_MAX)
        buf_puts(&token, "AAAA");
    assert_malformed(token.data, "longer than");
    buf_free(&token);
}

static void unusable_keys_are_skipped(void **state)
{
    static const char *const rows[][2] = {
        {"{'use':'sig','key_ops':['sign','verify'],'alg':'ES256'," P256_KEY "}", NULL},
        {"{'kty':'RSA','e':'AQAB','n':'AAAA" RSA_N "=='}", NULL},
        {"7", "not an RSA"},
        {"{'kty':'oct','k':'AAAA'}", "not an RSA"},
        {"{'kty':'OKP','crv':'X25519','x':'" ED25519_D "'}", "not an RSA"},
        {"{'use':'enc'," RSA_KEY "}", "`use`"},
        {"{'key_ops':['encrypt']," RSA_KEY "}", "`key_ops`"},
        {"{'key_ops':'verify'," RSA_KEY "}", "`key_ops`"},
        {"{'alg':'RSA-OAEP'," RSA_KEY "}", "`alg`"},
        {"{'alg':'ES384'," P256_KEY "}", "`alg`"},
        {"{'kid':7," RSA_KEY "}", "`kid`"},
        {"{'d':'" ED25519_D "'," ED25519_KEY "}", "private"},
        {"{'kty':'RSA','e':'AQ','n':'" RSA_N "'}", "valid RSA"},
        {"{'kty':'RSA','e':'Ag','n':'" RSA_N "'}", "valid RSA"},
        {"{'kty':'RSA','e':'AQAAAAAAAAAB','n':'" RSA_N "'}", "valid RSA"},
        {"{'kty':'RSA','e':'AQAB','n':'" RSA_N "AA'}", "valid RSA"},
        {"{'kty':'RSA','e':'AQAB'}", "valid RSA"},
        {"{" P256_X ",'y':'y_FEzRu9m36HLN_tue659LNpXW6pCyStikYjKIWI5a0'}", "curve"},
        {"{" P256_X ",'y':'" RSA_N "'}", "curve"},
        {"{'kty':'EC','crv':'P-256','x':'AA','y':'AA'}", "curve"},
        {"{'kty':'OKP','crv':'Ed25519','x':'AAAA'}", "curve"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf keys = {0};

        buf_printf(&keys, "%s,{" ED25519_KEY "}", rows[i][0]);

        struct jwk_set *set = set_of(keys.data);
        assert_row(says(set->skip_reason, rows[i][1]), rows[i][0]);
        assert_row(set->count == (rows[i][1] == NULL ? 2 : 1), rows[i][0]);
        jwk_set_release(set);
        buf_free(&keys);
    }
}

static void an_rsa_modulus_has_2048_to_8192_bits(void **state)
{
    static const size_t rows[][2] = {{2047, 0}, {2048, 1}, {8192, 1}, {8193, 0}};

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        size_t bits = rows[i][0], len = (bits + 7) / 8;
        uint8_t modulus[1025] = {(uint8_t)(1U << (bits - 1) % 8)};
        struct buf key = {0};

        modulus[len - 1] = 1;
        buf_puts(&key, "{'kty':'RSA','e':'AQAB','n':'");
        base64_encode(&key, modulus, len, BASE64_URL);
        buf_puts(&key, "'}");

        struct jwk_set *set = set_of(key.data);
        assert_int_equal(set->count, rows[i][1]);
        jwk_set_release(set);
        buf_free(&key);
    }
}

static void a_set_is_bounded_and_counted(void **state)
{
    struct buf text = {0};
    const char *reason;

    assert_true(!parse_set("<html>", &reason) && says(reason, "JSON"));
    assert_true(!parse_set("{" RSA_KEY "}", &reason) && says(reason, "`keys`"));

    buf_puts(&text, "{'keys':[{" ED25519_KEY "}");
    for (size_t i = 1; i < JWK_SET_KEYS_MAX; i++)
        buf_puts(&text, ",{" ED25519_KEY "}");
    buf_puts(&text, "]}");

    struct jwk_set *set = parse_set(text.data, &reason);
    jwk_set_release(jwk_set_hold(set));
    assert_int_equal(set->count, JWK_SET_KEYS_MAX);
    jwk_set_release(set);

    buf_replace(&text, "]", ",{}]");
    assert_true(!parse_set(text.data, &reason) && says(reason, "more than"));
    buf_free(&text);
}

static void assert_claims(const char *quoted, const struct jwt_rules *rules, const char *words)
{
    json_t *claims = json_of(quoted);
    const char *reason;

    assert_row(jwt_check_claims(claims, rules, &reason) == (words == NULL), quoted);
    assert_row(says(reason, words), quoted);
    json_decref(claims);
}

static void registered_claims_are_checked(void **state)
{
    static const char *const rows[][2] = {
        {"{'iss':'i','aud':'a','exp':990.5,'nbf':1010,'iat':1.01e3}", NULL},
        {"{'iss':'i','aud':['b','a'],'exp':1e999,'nbf':-1e999}", NULL},
        {"{'iss':'i/','aud':'a','exp':2000}", "`iss`"},
        {"{'aud':'a','exp':2000}", "`iss`"},
        {"{'iss':'i','aud':['b',['a']],'exp':2000}", "`aud`"},
        {"{'iss':'i','exp':2000}", "`aud`"},
        {"{'iss':'i','aud':'a'}", "no `exp`"},
        {"{'iss':'i','aud':'a','exp':990}", "has passed"},
        {"{'iss':'i','aud':'a','exp':'2000'}", "not a number"},
        {"{'iss':'i','aud':'a','exp':2000,'nbf':null}", "not a number"},
        {"{'iss':'i','aud':'a','exp':2000,'nbf':1010.5}", "`nbf` that is yet"},
        {"{'iss':'i','aud':'a','exp':2000,'iat':99999999999999999999}", "`iat` that is yet"},
    };
    struct jwt_rules rules = {"i", "a", .now = SECONDS(1000), .leeway = SECONDS(10)};

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_claims(rows[i][0], &rules, rows[i][1]);

    rules.exp_optional = rules.iat_required = true;
    assert_claims("{'iss':'i','aud':'a','iat':1}", &rules, NULL);
    assert_claims("{'iss':'i','aud':'a','iat':1,'exp':0}", &rules, "has passed");
    assert_claims("{'iss':'i','aud':'a'}", &rules, "no `iat`");
    assert_claims("{'exp':2000}", &(struct jwt_rules){0}, "`iss`");
}

static void a_signed_token_has_its_header_and_claims(void **state)
{
    const char *token =
        sign(rsa_key(), NULL, "{'kid':'k','alg':'none'}", "{'iss':'i','aud':'a','exp':2000.25}");
    struct jwt_rules rules = {"i", "a", .now = SECONDS(2000)};
    struct buf keys = {0};
    struct jwt jwt;
    const char *reason;

    add_key(&keys, rsa_key(), "{'kid':'k'}");

    struct jwk_set *set = set_of(keys.data);
    assert_true(jwt_parse(&jwt, token, &reason));
    assert_json(json_incref(jwt.jws.header), "{'alg':'RS256','typ':'JWT','kid':'k'}");
    assert_int_equal(jwt_verify(&jwt, NULL, &rules, &reason), JOSE_UNKNOWN_KEY);
    assert_int_equal(jwt_verify(&jwt, set, &rules, &reason), JOSE_VALID);
    rules.now += 250;
    assert_int_equal(jwt_verify(&jwt, set, &rules, &reason), JOSE_BAD_CLAIMS);
    jwt_free(&jwt);
    jwk_set_release(set);
    buf_free(&keys);
}

static void assert_key_signs_with(const char *pem, const char *algorithm)
{
    const char *reason;
    struct signing_key *key = signing_key_read(pem, NULL, &reason);

    assert_row(key != NULL && text_is(key->algorithm->name, algorithm), algorithm);
    signing_key_free(key);
}

static void a_private_key_implies_its_algorithm(void **state)
{
    static const char *const rows[][2] = {
        {"RSA", "RS256"},   {"P-256", "ES256"},   {"P-384", "ES384"},
        {"P-521", "ES512"}, {"ED25519", "EdDSA"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        EVP_PKEY *key = new_key(rows[i][0]);
        struct buf pem = {0};

        buf_puts(&pem, key_text(key, PKCS8));
        assert_key_signs_with(pem.data, rows[i][1]);
        buf_replace(&pem, "\n", "\\n");
        assert_key_signs_with(pem.data, rows[i][1]);
        if (!text_is(rows[i][0], "ED25519"))
            assert_key_signs_with(key_text(key, TRADITIONAL), rows[i][1]);
        buf_free(&pem);
        EVP_PKEY_free(key);
    }
}

static void assert_key_refused(const char *pem, const char *algorithm, const char *words)
{
    const char *reason;

    assert_row(signing_key_read(pem, algorithm, &reason) == NULL && says(reason, words), words);
    assert_int_equal(ERR_peek_error(), 0);
}

static void an_unusable_private_key_gets_its_reason(void **state)
{
    EVP_PKEY *short_key = EVP_RSA_gen(1024), *other_curve = new_key("secp256k1");

    assert_key_refused(key_text(rsa_key(), PKCS8_ENCRYPTED), NULL, "encrypted");
    assert_key_refused(key_text(rsa_key(), TRADITIONAL_ENCRYPTED), NULL, "encrypted");
    assert_key_refused(key_text(rsa_key(), PUBLIC), NULL, "public key");
    assert_key_refused(key_text(rsa_key(), DER), NULL, "DER");
    assert_key_refused("", NULL, "not PEM");
    assert_key_refused("-----BEGIN PRIVATE KEY-----\nAAAA\n", NULL, "damaged");
    assert_key_refused(key_text(short_key, PKCS8), NULL, "too short");
    assert_key_refused(key_text(other_curve, PKCS8), NULL, "not an RSA");
    assert_key_refused(key_text(rsa_key(), PKCS8), "ES256", "chosen algorithm");
    assert_key_refused(key_text(rsa_key(), PKCS8), "HS256", "only with");
    EVP_PKEY_free(short_key);
    EVP_PKEY_free(other_curve);
}

RUN_TESTS(TEST(the_examples_of_the_rfcs_verify), TEST(signing_gives_the_example_of_rfc_8037),
          TEST(every_algorithm_verifies_its_own_signature_and_no_other),
          TEST(pss_needs_a_salt_as_long_as_the_digest), TEST(a_public_key_is_no_hmac_secret),
          TEST(ecdsa_numbers_may_not_be_padded), TEST(a_key_inside_the_token_is_ignored),
          TEST(keys_are_chosen_by_kid_type_and_alg),
          TEST(an_algorithm_cannot_borrow_a_key_of_another_type),
          TEST(one_token_tries_a_bounded_number_of_keys), TEST(malformed_tokens_are_refused),
          TEST(unusable_keys_are_skipped), TEST(an_rsa_modulus_has_2048_to_8192_bits),
          TEST(a_set_is_bounded_and_counted), TEST(registered_claims_are_checked),
          TEST(a_signed_token_has_its_header_and_claims), TEST(a_private_key_implies_its_algorithm),
          TEST(an_unusable_private_key_gets_its_reason))
