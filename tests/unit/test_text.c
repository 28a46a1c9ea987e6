#include "gateway/base/net.h"
#include "tests/unit/unit.h"

static void utf8_is_that_of_rfc_3629(void **state)
{
    static const char *const good[] = {
        "",
        "\x7f",
        "\xc2\x80",
        "\xe0\xa0\x80",
        "\xed\x9f\xbf",
        "\xf0\x90\x80\x80",
        "\xf4\x8f\xbf\xbf",
    };
    static const char *const bad[] = {
        "\x80",      "\xc0\x80",         "\xc1\xbf",         "\xc2",
        "\xc2z",     "\xe0\x9f\xbf",     "\xed\xa0\x80",     "\xe5\xb0",
        "\xe5\xb0z", "\xf0\x8f\xbf\xbf", "\xf4\x90\x80\x80", "\xf5\x80\x80\x80",
    };

    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_row(utf8_valid(good[i], strlen(good[i])), good[i]);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_row(!utf8_valid(bad[i], strlen(bad[i])), bad[i]);
    assert_false(utf8_valid("a\0b", 3));
}

static void percent_escapes_are_decoded_once(void **state)
{
    static const char *const bad[] = {"%", "%4", "%4g", "%00", "%ff", "%C0%AF"};
    struct buf out = {0};

    assert_true(percent_decode(&out, "a+%2b%2541%E5%B0%8F", 19, true));
    assert_buf(&out, "a +%41小");
    assert_true(percent_decode(&out, "a+b", 3, false));
    assert_buf(&out, "a+b");
    for (size_t i = 0; i < COUNT_OF(bad); i++, buf_free(&out))
        assert_row(!percent_decode(&out, bad[i], strlen(bad[i]), false), bad[i]);

    percent_encode(&out, "aZ9-._~ /+&小");
    assert_buf(&out, "aZ9-._~%20%2F%2B%26%E5%B0%8F");
    percent_encode_unprintable(&out, " a b,%\r\n ", ",");
    assert_buf(&out, "%20a b%2C%25%0D%0A%20");
}

static void base64_is_that_of_rfc_4648(void **state)
{
    static const char *const vectors[] = {"",         "Zg==",     "Zm8=",    "Zm9v",
                                          "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"};
    static const char *const bad[] = {"Z", "Zh==", "Zg===", "Zg==Zg==", "Zm9*"};
    struct buf out = {0};

    for (size_t len = 0; len < COUNT_OF(vectors); len++) {
        base64_encode(&out, "foobar", len, BASE64_STANDARD);
        assert_buf(&out, vectors[len]);
        assert_true(base64_decode(&out, vectors[len], strlen(vectors[len])));
        assert_int_equal(out.len, len);
        assert_memory_equal(buf_text(&out), "foobar", len);
        buf_free(&out);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++, buf_free(&out))
        assert_row(!base64_decode(&out, bad[i], strlen(bad[i])), bad[i]);

    base64_encode(&out, "\xfb\xff", 2, BASE64_URL);
    assert_buf(&out, "-_8");
    assert_true(base64_decode(&out, "-_\r\n8", 5));
    assert_buf(&out, "\xfb\xff");
}

static void integers_are_whole_and_in_range(void **state)
{
    static const char *const bad[] = {"",   "-",   "+1",  " 1",
                                      "1 ", "1.0", "0x1", "9223372036854775808"};
    struct buf out = {0};
    int64_t value;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_row(!text_to_int(bad[i], &value), bad[i]);
    assert_true(text_to_int("-9223372036854775808", &value));
    buf_put_int(&out, value);
    assert_buf(&out, "-9223372036854775808");
}

static void a_buffer_grows_and_shrinks(void **state)
{
    struct buf out = {0};

    buf_printf(&out, "%500s", "aaab");
    buf_consume(&out, 496);
    buf_replace(&out, "aa", "aaa");
    assert_buf(&out, "aaaab");

    buf_put_be64(&out, 0x0102030405060708);
    assert_int_equal(read_be64(out.data), 0x0102030405060708);
    assert_buf(&out, "\1\2\3\4\5\6\7\10");
}

/* These URLs are only parsed. */
static void plain_http_is_safe_on_loopback_alone(void **state)
{
    static const char *const safe[] = {"https://a.example", "http://127.8.0.1:9/", "http://[::1]",
                                       "http://LocalHost"};
    static const char *const unsafe[] = {
        "http://a.example",
        "http://127.0.0.1.a.example",
        "http://127.0.0.1@a.example",
        "http://a.example#@localhost",
        "ftp://localhost",
    };

    for (size_t i = 0; i < COUNT_OF(safe); i++)
        assert_row(url_is_safe(safe[i], false), safe[i]);
    for (size_t i = 0; i < COUNT_OF(unsafe); i++)
        assert_row(!url_is_safe(unsafe[i], false), unsafe[i]);

    assert_true(url_same_origin("https://a.example/x", "https://A.example:443/y"));
    assert_false(url_same_origin("https://a.example", "http://a.example:443"));
    assert_false(url_same_origin("https://a.example", "https://a.example:444"));
}

RUN_TESTS(TEST(utf8_is_that_of_rfc_3629), TEST(percent_escapes_are_decoded_once),
          TEST(base64_is_that_of_rfc_4648), TEST(integers_are_whole_and_in_range),
          TEST(a_buffer_grows_and_shrinks), TEST(plain_http_is_safe_on_loopback_alone))
