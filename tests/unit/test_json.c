#include "adapters/common/merge_patch.h"
#include "tests/unit/unit.h"

static json_t *read_as(const char *quoted, enum json_rules rules, struct json_problem *problem)
{
    struct buf text = {0};

    swap_quotes(&text, quoted);

    json_t *value = json_read(text.data, text.len, rules, problem);
    buf_free(&text);
    return value;
}

static void numbers_keep_every_digit(void **state)
{
    static const char *const numbers[] = {
        "0.1",
        "1.10",
        "-1E+400",
        "9223372036854775807",
        "9223372036854775808",
        "-9223372036854775808",
        "-9223372036854775809",
        "123456789012345678901234567890",
    };

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        json_t *value = json_of(numbers[i]);

        assert_row(json_is_numeric(value) && json_text(value) == NULL, numbers[i]);
        assert_json(value, numbers[i]);
    }
    assert_json(json_of("{'1.5':'2.5 \\' 3.5','a':[4.5]}"), "{'1.5':'2.5 \\' 3.5','a':[4.5]}");
}

static void ids_are_text_or_whole_numbers(void **state)
{
    json_t *ids = json_of("['007', 7, 123456789012345678901, 7.5, 1e3, '', true, null]");

    assert_json(json_id_text(json_array_get(ids, 0)), "'007'");
    assert_json(json_id_text(json_array_get(ids, 1)), "'7'");
    assert_json(json_id_text(json_array_get(ids, 2)), "'123456789012345678901'");
    for (size_t i = 3; i <= json_array_size(ids); i++)
        assert_null(json_id_text(json_array_get(ids, i)));
    json_decref(ids);
}

static void the_rules_differ_only_as_stated(void **state)
{
    static const struct {
        const char *text, *cause, *lenient;
    } rows[] = {
        {"{'a':1,'a':2}", "duplicate", "{'a':2}"},
        {"{'a':[1, ],}", "comma", "{'a':[1]}"},
        {"[',]',]", "comma", "[',]']"},
        {"'\\u00001.5'", "NUL",
         "'\xef\xbf\xbd"
         "1.5'"},
        {"'\\ud83d!'", "surrogate", "'\xef\xbf\xbd!'"},
        {"'\\ude42'", "surrogate", "'\xef\xbf\xbd'"},
        {"'\xff'", "UTF-8", "'\xef\xbf\xbd'"},
        {"['a\xf0\x9f','\xe5\xb0\x8f']", "UTF-8", "['a\xef\xbf\xbd','\xe5\xb0\x8f']"},
        {"'\x14\n'", "syntax", "'\\u0014\\u000a'"},
        {"'\\q\\u12'", "syntax", "'\xef\xbf\xbdq\xef\xbf\xbdu12'"},
        {"[NaN,-Infinity,'NaN']", "syntax", "[null,null,'NaN']"},
        {"", "ends too early"},
        {"{} {}", "more text"},
        {"[1,,]", "comma"},
        {"[01.5]", "syntax"},
        {"[1.]", "syntax"},
        {"{1.5:1}", "syntax"},
        {"{'password':hunter2}", "syntax"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct json_problem problem;
        json_t *lenient = read_as(rows[i].text, JSON_READ_LENIENT, NULL);

        assert_row(read_as(rows[i].text, JSON_READ_STRICT, &problem) == NULL, rows[i].text);
        assert_row(strstr(problem.text, rows[i].cause) != NULL, rows[i].text);
        assert_null(strstr(problem.text, "hunter"));
        if (rows[i].lenient != NULL)
            assert_json(lenient, rows[i].lenient);
        else
            assert_row(lenient == NULL, rows[i].text);
    }
    assert_null(json_read("1\0", 2, JSON_READ_LENIENT, NULL));
    assert_json(json_of("\xef\xbb\xbf'\\ud83d\\ude42\\\\u0000'"), "'🙂\\\\u0000'");
}

static void the_short_cut_for_lists_reads_as_jansson_does(void **state)
{
    static const char *const texts[] = {
        "{'ids':['a','','b:/#']}",
        " { 'ids' : [ 'a' ,\n'b' ] } ",
        "{'ids':[]}",
        "{'ids':['a\\u0041']}",
        "{'ids':['\xe5\xb0\x8f']}",
        "{'ids':['a',1]}",
        "{'ids':['a'],'b':2}",
        "{'ids':['a'],'ids':['b']}",
        "{'ids':['a',]}",
        "{'ids':['a' 'b']}",
        "{'ids':['a']}x",
        "{'ids':['a']",
        "{'ids':['a",
        "{'ids':['\t']}",
        "{'ids':['\xff']}",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct buf text = {0};

        swap_quotes(&text, texts[i]);

        json_t *ours = read_as(texts[i], JSON_READ_STRICT, NULL);
        json_t *theirs = json_loads(text.data, JSON_REJECT_DUPLICATES, NULL);
        assert_row(theirs ? json_equal(ours, theirs) : ours == NULL, texts[i]);
        json_decref(ours);
        json_decref(theirs);
        buf_free(&text);
    }
}

static void depth_is_bounded(void **state)
{
    struct json_problem problem;
    char text[2 * (JSON_DEPTH_MAX + 1)];

    memset(text, '[', sizeof(text) / 2);
    memset(text + sizeof(text) / 2, ']', sizeof(text) / 2);

    json_t *deepest = json_read(text + 1, sizeof(text) - 2, JSON_READ_STRICT, NULL);
    assert_non_null(deepest);
    json_decref(deepest);
    assert_null(json_read(text, sizeof(text), JSON_READ_STRICT, &problem));
    assert_non_null(strstr(problem.text, "nested"));

    json_t *cut = json_read(text, sizeof(text), JSON_READ_LENIENT, NULL);
    assert_true(cut != NULL && !json_is_whole(cut));
    json_decref(cut);
}

static void quoting_always_gives_json(void **state)
{
    struct buf out = {0};

    json_quote(&out, "\"\\\n小\xe5\xb0");
    assert_json_text(&out, "'\\'\\\\\\u000a小\\ufffd\\ufffd'");
}

static void merging_is_that_of_rfc_7396(void **state)
{
    static const char *const rows[][3] = {
        {"{'x':1,'y':2}", "{'y':3,'z':0.10}", "{'x':1,'y':3,'z':0.10}"},
        {"{'x':1,'y':null}", "{'x':null,'z':null}", "{'y':null}"},
        {"{'x':{'y':1,'z':2}}", "{'x':{'y':null}}", "{'x':{'z':2}}"},
        {"{'x':[1,2]}", "{'x':[null]}", "{'x':[null]}"},
        {"{'x':1}", "{'x':{'y':{'z':null}}}", "{'x':{'y':{}}}"},
        {"[1]", "{'x':1}", "{'x':1}"},
        {"{'x':1}", "'whole'", "'whole'"},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        json_t *target = json_of(rows[i][0]), *patch = json_of(rows[i][1]);

        assert_json(merge_patch(target, patch), rows[i][2]);
        assert_json(target, rows[i][0]);
        assert_json(patch, rows[i][1]);
    }
}

RUN_TESTS(TEST(numbers_keep_every_digit), TEST(ids_are_text_or_whole_numbers),
          TEST(the_rules_differ_only_as_stated),
          TEST(the_short_cut_for_lists_reads_as_jansson_does), TEST(depth_is_bounded),
          TEST(quoting_always_gives_json), TEST(merging_is_that_of_rfc_7396))
