/* JSON, against jansson's own reading of it, and the scrubber. */
#include "adapters/common/merge_patch.h"
#include "gateway/upstream/scrub.h"
#include "tests/fuzz/fixture.h"

static const struct provider *provider;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    provider = &fixture_small_config()->providers[0];
    return 0;
}

static void check_round_trip(json_t *value)
{
    struct buf text = {0};

    json_write(&text, value);
    check_json(text.data, text.len);

    json_t *again = json_read(text.data, text.len, JSON_READ_STRICT, NULL);
    json_t *patched = merge_patch(NULL, value), *twice = merge_patch(patched, value);
    assert(json_equal(value, again) && json_equal(patched, twice));

    json_decref(again);
    json_decref(patched);
    json_decref(twice);
    buf_free(&text);
}

static void check_reading(const char *text, size_t len)
{
    struct json_problem problem = {0};
    json_t *strict = json_read(text, len, JSON_READ_STRICT, &problem);
    json_t *lenient = json_read(text, len, JSON_READ_LENIENT, NULL);
    size_t mark = len >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;

    if (strict != NULL) {
        check_json(text + mark, len - mark);
        assert(json_equal(strict, lenient));
    } else if (memchr(text, 0, len) == NULL) {
        json_t *oracle = json_loadb(text, len, JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, NULL);

        assert(problem.text[0] != '\0' && (oracle == NULL || strstr(problem.text, "nested")));
        json_decref(oracle);
    }
    if (lenient != NULL && json_is_whole(lenient))
        check_round_trip(lenient);
    if (json_is_object(lenient)) {
        json_t *user = json_pack("{s:s, s:O, s:s}", "subject", "7", "attributes", lenient,
                                 "nickname", "\",\\");

        check_user(provider, user, (bitset)quick_hash(text, len, 0));
        json_decref(user);
    }
    json_decref(strict);
    json_decref(lenient);
}

/* The input's first line is the secret, and the rest is what the vendor says around it. */
static void check_scrubbing(const char *input)
{
    char *secret = mem_strndup(input, MIN(strcspn(input, "\n"), 64));
    const char *around = input + strlen(secret);
    struct buf forms[3] = {0};

    buf_puts(&forms[0], secret);
    percent_encode(&forms[1], secret);
    json_quote(&forms[2], secret);

    /* Part of the word that stands in for a secret may be a secret by chance. */
    bool telling = strlen(secret) > 8 && strpbrk(secret, "[]") == NULL;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        struct buf said = {0};

        buf_printf(&said, "%s %s %s", around, forms[i].data, around);
        scrub(&said, provider, &(struct operation){.user_token = secret});
        if (telling && text_is_token(secret))
            assert(strstr(said.data, secret) == NULL && strstr(said.data, forms[i].data) == NULL);
        buf_free(&said);
        buf_free(&forms[i]);
    }
    mem_free(secret);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = fixture_text(data, size);
    struct buf quoted = {0};

    check_reading((const char *)data, size);
    json_quote(&quoted, text);
    check_json(quoted.data, quoted.len);
    if (strchr(text, '\n') != NULL)
        check_scrubbing(text);

    buf_free(&quoted);
    mem_free(text);
    return 0;
}
