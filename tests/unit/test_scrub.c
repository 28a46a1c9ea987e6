#include "gateway/upstream/scrub.h"
#include "tests/unit/unit.h"

static void assert_scrubbed(const char *secret, struct operation op, const char *said,
                            const char *expected)
{
    struct provider provider = {.secrets = (const char *[]){secret, NULL}};
    struct buf text = {0};

    buf_puts(&text, said);
    scrub(&text, &provider, &op);
    assert_buf(&text, expected);
}

static void a_secret_is_found_however_it_is_escaped(void **state)
{
    static const char *const rows[][2] = {
        {"k/y+&\"z", "k/y+&\"z"},
        {"k/y+&\"z", "k%2Fy%2b%26%22z"},
        {"k/y+&\"z", "k%252Fy%252B%2526%2522z"},
        {"k/y+&\"z", "\\u006b\\/y\\u002B&\\\"z"},
        {"k/y+&\"z", "k&#x2F;y&#43;&amp;&quot;z"},
        {"two words\n", "two+words\\n"},
        /* These hold escapes of their own. */
        {"abc%25def", "abc%2525def"},
        {"a&amp;b\"c", "a&amp;b\\\"c"},
        {"a%25b&c", "a%25b&amp;c"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf said = {0};

        buf_printf(&said, "%s, k/y %s", rows[i][1], rows[i][1]);
        assert_scrubbed(rows[i][0], (struct operation){0}, said.data, "[redacted], k/y [redacted]");
        buf_free(&said);
    }
}

static void an_operations_own_secrets_go_too(void **state)
{
    json_t *body = json_of("{'code':'C1','password':'P1','nickname':'N1'}");
    struct operation op = {
        .app_token = "A1", .user_token = "U1", .refresh_token = "R1", .body = body};

    assert_scrubbed("S1", op, "N1 A1U1R1C1P1",
                    "N1 [redacted][redacted][redacted][redacted][redacted]");
    json_decref(body);
}

static void other_text_is_left_alone(void **state)
{
    assert_scrubbed("secret", (struct operation){.user_token = ""}, "小 secre%7 &#x \\",
                    "小 secre%7 &#x \\");
    assert_scrubbed("secret", (struct operation){0}, "", "");
}

RUN_TESTS(TEST(a_secret_is_found_however_it_is_escaped), TEST(an_operations_own_secrets_go_too),
          TEST(other_text_is_left_alone))
