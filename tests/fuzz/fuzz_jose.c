/*
 * Tokens and key sets. The input's first byte says what the rest is:
 *
 *   T  a token, in which $R, $C and $E become true RS256, ES256 and EdDSA signatures
 *   S  a header, a line break and claims, which are then encoded and truly signed
 *   K  a key set, in which $R, $C and $E become the members of the true keys
 *
 * The keys are new in each run, which is why the input holds placeholders.
 */
#include <openssl/ec.h>
#include <openssl/err.h>

#include "gateway/jose/jwt.h"
#include "tests/fuzz/fixture.h"

enum { RSA_SIGNER, EC_SIGNER, ED25519_SIGNER };

static struct signer {
    const char *placeholder;
    struct signing_key key;
    struct jws token; /* its one true token, with no `kid` and the payload {} */
    struct buf signature;
    struct buf members;
} signers[] = {{"$R"}, {"$C"}, {"$E"}};

static struct jwk_set *true_keys;
static const struct jwt_rules rules = {"i", "a", .now = SECONDS(1000), .leeway = SECONDS(10)};

static void prepare(struct signer *signer, EVP_PKEY *key)
{
    struct buf payload = {0}, token = {0}, text = {0};
    json_t *jwk = jwk_export(key);
    const char *reason;

    signer->key = (struct signing_key){jwa_default(jwa_key_type_of(key)), key};
    buf_puts(&payload, "{}");
    assert(jws_sign(&token, &signer->key, NULL, &payload));
    assert(jws_parse(&signer->token, token.data, &reason));
    buf_puts(&signer->signature, strrchr(token.data, '.') + 1);
    json_write(&text, jwk);
    buf_add(&signer->members, text.data + 1, text.len - 2);

    json_decref(jwk);
    buf_free(&payload);
    buf_free(&token);
    buf_free(&text);
}

static struct jwk_set *parse_set(const char *text)
{
    struct buf filled = {0};
    const char *reason;

    buf_puts(&filled, text);
    for (size_t i = 0; i < COUNT_OF(signers); i++)
        buf_replace(&filled, signers[i].placeholder, signers[i].members.data);

    struct jwk_set *set = jwk_set_parse(filled.data, filled.len, &reason);
    assert((set == NULL) == (reason != NULL));
    buf_free(&filled);
    return set;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    prepare(&signers[RSA_SIGNER], fixture_key());
    prepare(&signers[EC_SIGNER], EVP_EC_gen("P-256"));
    prepare(&signers[ED25519_SIGNER], EVP_PKEY_Q_keygen(NULL, NULL, "ED25519"));
    true_keys = parse_set("{\"keys\":[{$R,\"kid\":\"r\"},{$C,\"kid\":\"c\"},{$E,\"kid\":\"e\"}]}");
    assert(true_keys->count == COUNT_OF(signers));
    return 0;
}

/* A token has one spelling, and it verifies exactly when it is one of the true tokens. */
static void fuzz_token(const char *text)
{
    struct buf token = {0}, respelled = {0};
    struct jws jws;
    const char *reason;

    buf_puts(&token, text);
    for (size_t i = 0; i < COUNT_OF(signers); i++)
        buf_replace(&token, signers[i].placeholder, signers[i].signature.data);

    char *exact = mem_strdup(token.data);
    if (jws_parse(&jws, exact, &reason)) {
        bool genuine = false;

        buf_add(&respelled, exact, strcspn(exact, ".") + 1);
        base64_encode(&respelled, buf_text(&jws.payload), jws.payload.len, BASE64_URL);
        buf_putc(&respelled, '.');
        base64_encode(&respelled, jws.signature.data, jws.signature.len, BASE64_URL);
        assert(bufs_equal(&respelled, &token));

        for (size_t i = 0; i < COUNT_OF(signers); i++)
            genuine |= bufs_equal(&jws.signing_input, &signers[i].token.signing_input) &&
                       bufs_equal(&jws.signature, &signers[i].token.signature);
        assert((jws_verify(&jws, true_keys, &reason) == JOSE_VALID) == genuine);
        assert((reason == NULL) == genuine);
    }
    jws_free(&jws);
    mem_free(exact);
    buf_free(&token);
    buf_free(&respelled);
}

/* The oracle is jansson itself, which gives up only on a number too large for a double. */
static void check_accepted_claims(const struct buf *payload)
{
    json_t *claims = json_loadb(payload->data, payload->len, JSON_DECODE_INT_AS_REAL, NULL);

    if (claims == NULL)
        return;
    assert(text_is(json_string_value(json_object_get(claims, "iss")), "i"));
    assert(json_object_get(claims, "aud") != NULL);
    assert(json_number_value(json_object_get(claims, "exp")) > 990);
    assert(json_number_value(json_object_get(claims, "nbf")) < 1010.002);
    assert(json_number_value(json_object_get(claims, "iat")) < 1010.002);
    json_decref(claims);
}

/* A true signature counts exactly when the header describes the key that made it. */
static void fuzz_signed(const char *text)
{
    const struct signing_key *key = &signers[ED25519_SIGNER].key;
    size_t header_len = strcspn(text, "\n");
    struct buf token = {0}, signature = {0};
    struct jwt jwt;
    const char *reason;

    base64_encode(&token, text, header_len, BASE64_URL);
    buf_putc(&token, '.');
    base64_encode(&token, text + header_len, strlen(text + header_len), BASE64_URL);
    assert(jwa_sign(key->algorithm, key->key, &token, &signature));
    buf_putc(&token, '.');
    base64_encode(&token, signature.data, signature.len, BASE64_URL);

    if (jwt_parse(&jwt, token.data, &reason)) {
        const char *kid = json_get_text(jwt.jws.header, "kid");
        bool described = text_is(json_get_text(jwt.jws.header, "alg"), "EdDSA") &&
                         (kid == NULL || text_is(kid, "e"));
        enum jose_result result = jwt_verify(&jwt, true_keys, &rules, &reason);

        assert(json_object_get(jwt.jws.header, "crit") == NULL);
        assert((result == JOSE_VALID || result == JOSE_BAD_CLAIMS) == described);
        assert((result == JOSE_VALID) == (reason == NULL));
        if (result == JOSE_VALID)
            check_accepted_claims(&jwt.jws.payload);
    }
    jwt_free(&jwt);
    buf_free(&token);
    buf_free(&signature);
}

/* Each key that is kept is sound, and only a set with the signer's key verifies its token. */
static void fuzz_key_set(const char *text)
{
    struct jwk_set *set = parse_set(text);
    const char *reason;

    if (set == NULL)
        return;
    assert(set->count <= JWK_SET_KEYS_MAX);
    for (size_t k = 0; k < set->count; k++) {
        const struct jwk *jwk = &set->keys[k];

        assert(jwa_key_type_of(jwk->key) == jwk->type);
        assert(jwk->algorithm == NULL || jwk->algorithm->key_type == jwk->type);
        assert(jwk->type->crv != NULL || EVP_PKEY_get_bits(jwk->key) >= JWA_RSA_BITS_MIN);
    }
    for (size_t i = 0; i < COUNT_OF(signers); i++) {
        enum jose_result result = jws_verify(&signers[i].token, set, &reason);
        bool has_key = false;

        for (size_t k = 0; k < set->count; k++)
            has_key |= set->keys[k].type == signers[i].key.algorithm->key_type &&
                       EVP_PKEY_eq(set->keys[k].key, signers[i].key.key) == 1;
        assert(result == JOSE_UNKNOWN_KEY || (result == JOSE_VALID && has_key));
    }
    jwk_set_release(set);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fixture_text(data, size);

    if (text[0] == 'T')
        fuzz_token(text + 1);
    else if (text[0] == 'S')
        fuzz_signed(text + 1);
    else if (text[0] == 'K')
        fuzz_key_set(text + 1);
    assert(ERR_peek_error() == 0);
    mem_free(text);
    return 0;
}
