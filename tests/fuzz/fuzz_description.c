/*
 * Descriptions. An input is the keys of one provider, then a form feed and a vendor's reply. If the
 * provider compiles, each of its operations is built with awkward values and given that reply.
 *
 * The linker sends the loader's calls here (--wrap), so that it finds no file and one variable.
 */
#include <errno.h>
#include <regex.h>
#include <sys/stat.h>

#include "gateway/upstream/verify.h"
#include "tests/fuzz/fixture.h"

#define AWKWARD "a\"b'c\\ &#?/%{value}"

enum { STEPS_MAX = 8 };

int __wrap_access(const char *path, int mode);
int __wrap_stat64(const char *path, struct stat *out);
char *__wrap_getenv(const char *name);
int __real_regcomp(regex_t *compiled, const char *pattern, int flags);
int __wrap_regcomp(regex_t *compiled, const char *pattern, int flags);
int __wrap_X509_STORE_set_default_paths(X509_STORE *store);

int __wrap_access(const char *path, int mode)
{
    errno = ENOENT;
    return -1;
}

int __wrap_stat64(const char *path, struct stat *out)
{
    return __wrap_access(path, 0);
}

char *__wrap_getenv(const char *name)
{
    return text_is(name, "SECRET") ? "hush-{hush}" : NULL;
}

int __wrap_X509_STORE_set_default_paths(X509_STORE *store)
{
    return 1;
}

/* Nested counts make the C library take any amount of memory, so only the call is tried. */
int __wrap_regcomp(regex_t *compiled, const char *pattern, int flags)
{
    return __real_regcomp(compiled, strlen(pattern) % 2 ? "^[0-9]+$" : "(", flags);
}

static void check_result(const struct provider *provider, const struct operation *op,
                         struct result *result)
{
    if (result->fault.code == FAULT_NONE)
        verify_result(op, result);
    if (result->fault.code != FAULT_NONE) {
        check_fault(&result->fault);
        return;
    }
    if (result->user != NULL)
        check_user(provider, result->user, FIELDS_ALL);
    for (size_t i = 0; i < json_array_size(result->users); i++) {
        if (user_why_unreadable(json_array_get(result->users, i)) == NULL)
            check_user(provider, json_array_get(result->users, i), FIELDS_ALL);
    }
}

static void run(const struct provider *provider, struct operation op, const char *body)
{
    op.vendor = &provider->vendor;

    for (bool again = provider_can(provider, op.kind); again; op.step++) {
        struct result result = {.total = -1};
        struct vendor_request request;
        struct vendor_reply reply = {
            .request = &request,
            .status = body[0] == '!' ? 400 : 200,
            .headers = "Link\0<//x?after=7>; rel=next\0Total\0"
                       "9\0",
            .body = body + (body[0] == '!'),
        };

        assert(op.step < STEPS_MAX);
        reply.body_len = strlen(reply.body);
        reply.json = json_read(reply.body, reply.body_len, JSON_READ_LENIENT, NULL);
        if (build_checked(provider, &op, &request)) {
            fixture_translator(provider, op.kind)->read(&op, &reply, &result);
            check_result(provider, &op, &result);
        }
        again = result.again && result.fault.code == FAULT_NONE;
        json_decref(op.carry);
        op.carry = json_incref(result.carry);
        result_free(&result);
        json_decref(reply.json);
        request_release(&request);
    }
    json_decref(op.carry);
}

static void run_all(const struct provider *provider, const char *body)
{
    static const char *const subjects[] = {"7", AWKWARD, NULL};
    static const char *const patches[] = {
        "{\"nickname\": \"N\", \"status\": \"frozen\"}",
        "{\"nickname\": null, \"attributes\": {\"plan\": {\"a\": null, \"b\": [1]}}}",
    };
    struct query query = {{{FILTER_EMAIL, .value = json_string(AWKWARD)}}};

    run(provider, (struct operation){OP_READ, .subject = "7"}, body);
    run(provider, (struct operation){OP_READ, .subject = AWKWARD}, body);
    run(provider, (struct operation){OP_READ_MANY, .subjects = subjects}, body);
    run(provider, (struct operation){OP_PROBE}, body);
    for (; query.filter_count < 2; query.filter_count++)
        run(provider,
            (struct operation){OP_LIST, .query = &query, .limit = 2, .by_token = true,
                               .page_token = query.filter_count ? AWKWARD : NULL},
            body);
    json_decref(query.filters[0].value);

    for (size_t i = 0; i < COUNT_OF(patches); i++) {
        json_t *patch = json_read(patches[i], strlen(patches[i]), JSON_READ_STRICT, NULL);

        run(provider, (struct operation){OP_UPDATE, .subject = "7", .body = patch}, body);
        json_decref(patch);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *input = fixture_text(data, size), *reply = input;
    const char *keys = strsep(&reply, "\f");
    struct buf text = {0}, errors = {0};

    buf_printf(&text,
               "callers: {all: {key: made-up-0123456789-abcdefghijklmnopq, scopes: admin}}\n"
               "providers: {crm: {base_url: 'http://127.0.0.1:9/base', %s}}",
               keys);

    struct config *config = config_parse("fuzz.yaml", text.data, text.len, &errors);
    if (config == NULL)
        assert(errors.len > 0 && errors.data[errors.len - 1] == '\n');
    else if (config->providers[0].adapter->specialize != NULL)
        run_all(&config->providers[0], reply ? reply : "");

    config_release(config);
    buf_free(&text);
    buf_free(&errors);
    mem_free(input);
    return 0;
}
