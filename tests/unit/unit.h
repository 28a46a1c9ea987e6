/* What every unit test includes. */
#ifndef IDMUX_UNIT_H
#define IDMUX_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "gateway/base/clock.h"
#include "gateway/base/json.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

#define RUN_TESTS(...)                                                                             \
    int main(void)                                                                                 \
    {                                                                                              \
        const struct CMUnitTest tests[] = {__VA_ARGS__};                                           \
        return cmocka_run_group_tests(tests, NULL, NULL);                                          \
    }
#define TEST(name) cmocka_unit_test(name)

/* For a row of a table: names the row that failed. */
#define assert_row(condition, row)                                                                 \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("not so for `%s`: %s", row, #condition);                                      \
    } while (0)

/* Frees `buf`. */
static inline void assert_buf(struct buf *buf, const char *expected)
{
    assert_string_equal(buf_text(buf), expected);
    assert_int_equal(buf->len, strlen(expected));
    buf_free(buf);
}

static inline void swap_quotes(struct buf *text, const char *quoted)
{
    buf_puts(text, quoted);
    buf_replace(text, "'", "\"");
}

/* JSON is written here with ' for ". */
static inline json_t *json_of(const char *quoted)
{
    struct buf text = {0};

    swap_quotes(&text, quoted);

    json_t *value = json_read(text.data, text.len, JSON_READ_STRICT, NULL);
    buf_free(&text);
    assert_row(value != NULL, quoted);
    return value;
}

/* Frees `buf`. */
static inline void assert_json_text(struct buf *buf, const char *quoted)
{
    struct buf expected = {0};

    swap_quotes(&expected, quoted);
    assert_buf(buf, expected.data);
    buf_free(&expected);
}

/* Takes the reference to `value`. */
static inline void assert_json(json_t *value, const char *quoted)
{
    struct buf text = {0};

    assert_row(value != NULL, quoted);
    json_write(&text, value);
    json_decref(value);
    assert_json_text(&text, quoted);
}

/* From 0 to `bound` - 1; the same series on every machine. */
static inline int64_t seeded(uint64_t *seed, int64_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (int64_t)(*seed >> 16) % bound;
}

#endif
