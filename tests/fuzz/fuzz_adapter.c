/*
 * Vendors' replies, through every adapter and on into a profile. An input is:
 *
 *     ADAPTER VARIANT OPERATION FLAVOUR  STATUS BODY  [form feed STATUS BODY]...
 *
 * The first four are a digit in base 36 each: an index into adapters[], one of that type's
 * providers, an enum operation_kind, and the flags below. There is a reply for each step. For
 * OP_LOGOUT_NOTICE all that follows the digits is signed, as the claims of a JWT.
 * What stands between backticks in a body is put in Base64, so that ID tokens can be mutated.
 */
#include "adapters/alipay/signature.h"
#include "adapters/common/http.h"
#include "gateway/api/routes/search.h"
#include "gateway/jose/jws.h"
#include "gateway/upstream/call.h"
#include "gateway/upstream/http/refusal.h"
#include "gateway/upstream/scrub.h"
#include "gateway/upstream/verify.h"
#include "tests/fuzz/fixture.h"

enum {
    OTHER_FORM = 1, /* of the operation: by group, a bound token, no known subject */
    UNSIGNED = 2,
    AFTER_LOGIN = 4,
    PREFIX_SIZE = 4,
    STATUS_SIZE = 3
};

#define SUBJECT "7"

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);

static const struct config *config;
static struct query everyone, by_group = {.filters[0].kind = FILTER_GROUP, .filter_count = 1};
static json_t *login, *credentials, *changes, *metadata, *login_claims;
static struct jwk_set *keys;

static json_t *constant(const char *text)
{
    return json_read(text, strlen(text), JSON_READ_STRICT, NULL);
}

static struct jwk_set *publish(const EVP_PKEY *key)
{
    json_t *document = json_pack("{s:[o]}", "keys", jwk_export(key));
    struct buf text = {0};
    const char *reason;

    json_write(&text, document);

    struct jwk_set *set = jwk_set_parse(text.data, text.len, &reason);
    json_decref(document);
    buf_free(&text);
    return set;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    config = fixture_full_config();
    keys = publish(fixture_key());
    login_claims = constant("{\"id_token\":{\"iss\":\"https://localhost\",\"sub\":\"7\","
                            "\"email\":\"ana@example.com\",\"email_verified\":true,"
                            "\"groups\":[\"g\"],\"team\":\"t\"},\"in_userinfo\":[\"team\"]}");
    by_group.filters[0].value = constant("[\"1\"]");
    login = constant("{\"code\":\"one-time-code\"}");
    credentials = constant("{\"email\":\"ana@example.com\",\"password\":\"made-up\"}");
    changes = constant("{\"nickname\":\"Ana\",\"preferred_username\":\"ana\",\"given_name\":null,"
                       "\"email\":\"ana@example.com\",\"phone_number\":null,\"status\":\"active\","
                       "\"address\":{\"locality\":\"L\",\"region\":null},"
                       "\"attributes\":{\"home\":{\"floor\":null}}}");
    metadata = constant("{\"token_endpoint\":\"https://localhost/token\","
                        "\"userinfo_endpoint\":\"https://localhost/user\","
                        "\"revocation_endpoint\":\"https://localhost/revoke\"}");
    return 0;
}

/* Most changes to bytes break the JSON, so half the time a member gets another value instead. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    static const char *const values[] = {
        "null",
        "true",
        "\"\"",
        "\"..\"",
        "\"a\\r\\nb\"",
        "\"\\u0000\"",
        "0",
        "-1",
        "0.5",
        "{}",
        "[]",
        "[null]",
        "[{}]",
        "{\"token\":1}",
        "9223372036854775807",
        "-9223372036854775808",
        "99999999999999999999",
        "\"9999-12-31T23:59:59Z\"",
        "\"0000-01-01T00:00:00Z\"",
    };
    const char *value = values[seed / 2 % COUNT_OF(values)];
    size_t from = size ? seed / 64 % size : 0, len = strlen(value), added = len + strlen(",\"\":");
    uint8_t *colon = memmem(data + from, size - from, "\":", 2);

    if (seed % 2 || colon == NULL || size + added > max_size)
        return LLVMFuzzerMutate(data, size, max_size);

    /* The old value stays, under an empty name. */
    uint8_t *old = colon + 2;
    memmove(old + added, old, (size_t)(data + size - old));
    mempcpy(mempcpy(old, value, len), ",\"\":", added - len);
    return size + added;
}

static size_t digit(uint8_t byte)
{
    static const char digits[] = TEXT_DIGITS "abcdefghijklmnopqrstuvwxyz";
    const char *found = memchr(digits, byte, sizeof(digits) - 1);

    return found ? (size_t)(found - digits) : byte % (sizeof(digits) - 1);
}

static size_t span(const uint8_t *data, size_t size, char stop)
{
    const uint8_t *found = memchr(data, stop, size);

    return found ? (size_t)(found - data) : size;
}

static const struct provider *pick_provider(size_t type, size_t variant)
{
    size_t types = 1, first = 0, count = 1;

    while (adapters[types] != NULL)
        types++;
    while (!text_is(config->providers[first].adapter->type, adapters[type % types]->type))
        first++;
    while (first + count < config->provider_count &&
           text_is(config->providers[first + count].adapter->type, adapters[type % types]->type))
        count++;
    return &config->providers[first + variant % count];
}

static struct operation make_operation(const struct provider *provider, enum operation_kind kind,
                                       bool other_form)
{
    static const char *const subjects[] = {SUBJECT, "8", NULL};
    const bitset without_subject = BIT(OP_READ_MANY) | BIT(OP_LIST) | BIT(OP_LOGIN) |
                                   BIT(OP_APP_TOKEN) | BIT(OP_DISCOVER) | BIT(OP_PROXY) |
                                   BIT(OP_PROBE) | BIT(OP_LOGOUT_NOTICE) | BIT(OP_KEYS) |
                                   (other_form ? BIT(OP_READ_TOKEN) | BIT(OP_CREATE) : 0);
    bool has_groups = provider->vendor.capabilities.filters & BIT(FILTER_GROUP);

    return (struct operation){
        .kind = kind,
        .vendor = &provider->vendor,
        .subject = BIT(kind) & without_subject ? NULL : SUBJECT,
        .subjects = kind == OP_READ_MANY ? subjects : NULL,
        .user_token = kind == OP_TOKEN_ISSUE && !other_form ? NULL : "user-token",
        .refresh_token = "refresh-token",
        .all_tokens = other_form,
        .body = kind == OP_LOGIN         ? login
                : kind == OP_CREDENTIALS ? credentials
                                         : changes,
        .query = other_form && has_groups ? &by_group : &everyone,
        .offset = kind == OP_LIST && other_form,
        .by_token =
            kind == OP_LIST && other_form && provider->vendor.capabilities.paging != PAGING_OFFSET,
        .limit = 2,
        .app_token = "app-token",
        .metadata = metadata,
        .keys = keys,
        .login_claims = other_form || kind == OP_LOGIN ? NULL : login_claims,
    };
}

static char *make_body(const uint8_t *data, size_t size, size_t *body_len)
{
    struct buf body = {0};
    bool quoted = false;

    for (size_t at = 0, len; at <= size; at += len + 1, quoted = !quoted) {
        len = span(data + at, size - at, '`');
        if (quoted)
            base64_encode(&body, data + at, len, BASE64_URL);
        else
            buf_add(&body, data + at, len);
    }

    char *exact = mem_strndup(body.data, *body_len = body.len);
    buf_free(&body);
    return exact;
}

/* As the wallet would, or no reader would be reached. */
static void sign(const struct vendor_reply *reply, struct buf *headers)
{
    static const char start[] = "Response-Time\0now\0Signature\0algorithm=RSA256,signature=";
    const char *path = strchr(reply->request->url.data + strlen("http://"), '/');
    struct signed_message message = {
        reply->request->method, path, FIXTURE_CLIENT_ID, "now", reply->body, reply->body_len,
    };

    buf_add(headers, start, sizeof(start) - 1);
    assert(alipay_sign(fixture_key(), &message, SIGNATURE_PERCENT, headers));
    buf_putc(headers, '\0');
}

static void check_result(const struct provider *provider, const struct operation *op,
                         struct result *result, bitset fields)
{
    if (result->fault.code == FAULT_NONE && !result->needs_keys)
        verify_result(op, result);

    if (result->fault.code != FAULT_NONE) {
        struct buf message = {0};

        check_fault(&result->fault);
        /* The vendor's refusal of the gateway's credentials is never blamed on the caller's. */
        assert(result->fault.code != FAULT_UNAUTHENTICATED);
        buf_puts(&message, result->message ? result->message : "");
        scrub(&message, provider, op);
        assert(strstr(message.data, "hush-hush") == NULL);
        buf_free(&message);
        return;
    }

    assert(result->tokens.expires_at <= TIME_MAX);
    if (result->user != NULL)
        check_user(provider, result->user, fields);
    for (size_t i = 0; i < json_array_size(result->users); i++) {
        json_t *user = json_array_get(result->users, i);
        const char *subject = json_get_text(user, "subject");

        if (user_why_unreadable(user) == NULL)
            check_user(provider, user, fields);
        else
            assert(op->kind != OP_READ_MANY && (subject == NULL || subject_is_valid(subject)));
    }
}

static void run_notice(const struct provider *provider, struct operation *op, const uint8_t *data,
                       size_t size)
{
    const struct signing_key key = {jwa_find("RS256"), fixture_key()};
    struct buf claims = {0}, token = {0};
    struct result result = {.total = -1};

    buf_add(&claims, data, size);
    assert(jws_sign(&token, &key, NULL, &claims));
    op->user_token = token.data;
    assert(provider->adapter->answer(op, &result));
    assert(result.fault.code != FAULT_NONE ||
           (result.notice_id != NULL && (result.subject != NULL || result.vendor_session != NULL)));
    check_result(provider, op, &result, 0);

    result_free(&result);
    buf_free(&claims);
    buf_free(&token);
}

/* Returns whether the adapter wants another step. */
static bool run_step(const struct provider *provider, struct operation *op, bool is_signed,
                     const uint8_t *data, size_t size)
{
    struct vendor_request request;
    struct result result = {.total = -1};
    struct buf headers = {0};
    size_t body_len;
    char *body = make_body(data + STATUS_SIZE, size - STATUS_SIZE, &body_len);
    struct vendor_reply reply = {
        .request = &request,
        .status = (int)(digit(data[0]) % 10 * 100 + digit(data[1]) % 10 * 10 + digit(data[2]) % 10),
        .body = body,
        .body_len = body_len,
    };
    bool needs_signature = text_is(provider->adapter->type, "alipay");

    if (build_checked(provider, op, &request)) {
        if (needs_signature && is_signed)
            sign(&reply, &headers);
        reply.headers = buf_text(&headers);
        reply.json = json_read(body, reply.body_len, JSON_READ_LENIENT, NULL);
        fixture_translator(provider, op->kind)->read(op, &reply, &result);
        refusal_classify(op, &reply, &result);
        check_result(provider, op, &result, (bitset)quick_hash(data, size, 0));
        assert(!needs_signature || is_signed || result.fault.code != FAULT_NONE);
    }

    bool again = result.again && result.fault.code == FAULT_NONE;
    json_decref(op->carry);
    op->carry = json_incref(result.carry);
    op->step++;

    result_free(&result);
    json_decref(reply.json);
    request_release(&request);
    buf_free(&headers);
    mem_free(body);
    return again;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < PREFIX_SIZE)
        return 0;

    const struct provider *provider = pick_provider(digit(data[0]), digit(data[1]));
    size_t flavour = digit(data[3]);
    struct operation op = make_operation(provider, digit(data[2]) % OP_COUNT, flavour & OTHER_FORM);
    bool going = provider_can(provider, op.kind);

    op.after_login = op.kind == OP_READ_TOKEN && (flavour & AFTER_LOGIN);
    if (going && op.kind == OP_LOGOUT_NOTICE) {
        run_notice(provider, &op, data + PREFIX_SIZE, size - PREFIX_SIZE);
        return 0;
    }
    for (size_t at = PREFIX_SIZE, len; going && at < size; at += len + 1) {
        len = span(data + at, size - at, '\f');
        going =
            len >= STATUS_SIZE && run_step(provider, &op, !(flavour & UNSIGNED), data + at, len);
    }
    json_decref(op.carry);
    return 0;
}
