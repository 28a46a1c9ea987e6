#include <stdlib.h>
#include <time.h>

#include "tests/unit/unit.h"

#define LEAP_NOON INT64_C(1709208000000) /* 2024-02-29T12:00:00Z */

static void zones_are_the_texts_and_never_the_hosts(void **state)
{
    static const struct {
        const char *text;
        int64_t time;
    } rows[] = {
        {"2024-02-29T12:00:00Z", LEAP_NOON},
        {"2024-02-29t12:00:00.5z", LEAP_NOON + 500},
        {"2024-02-29T12:00:00.123999999999999Z", LEAP_NOON + 123},
        {"2024-02-29T17:45:00+05:45", LEAP_NOON},
        {"2024-02-29T11:30:00-0030", LEAP_NOON},
        {"2024-03-01T00:00:00+12", LEAP_NOON},
        {"2024-02-29T11:59:60Z", LEAP_NOON},
        {"2024-02-29 20:00:00", LEAP_NOON},
        {"1969-12-31T23:59:59Z", -1000},
        {"9999-12-31T23:59:59.999Z", TIME_MAX},
    };
    char text[DATE_SIZE];
    int64_t time;

    setenv("TZ", "EST5EDT", 1);
    tzset();
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_row(date_parse(rows[i].text, 480, &time) && time == rows[i].time, rows[i].text);

    assert_true(date_parse_day("2024-02-29", &time) && time == LEAP_NOON - HOURS(12));
    assert_string_equal(date_format(text, LEAP_NOON), "2024-02-29T12:00:00Z");
    assert_string_equal(date_format(text, LEAP_NOON + 50), "2024-02-29T12:00:00.050Z");
    assert_string_equal(date_format_ms(text, 0), "1970-01-01T00:00:00.000Z");
    assert_string_equal(date_format(text, INT64_MAX), "9999-12-31T23:59:59.999Z");
}

static void what_is_no_time_is_refused(void **state)
{
    static const char *const bad[] = {
        "",
        "2024-02-29",
        "2024-02-29T12:00:00",
        "2023-02-29T12:00:00Z",
        "2100-02-29T12:00:00Z",
        "2024-00-10T12:00:00Z",
        "2024-04-31T12:00:00Z",
        "2024-02-00T12:00:00Z",
        "2024-2-29T12:00:00Z",
        "2024-02-29T24:00:00Z",
        "2024-02-29T12:00Z",
        "2024-02-29T12:00:00.Z",
        "2024-02-29T12:00:00Z ",
        "2024-02-29T12:00:00+08:",
        "2024-02-29T12:00:00+24:00",
        "9999-12-31T23:59:59-00:01",
    };
    int64_t time;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_row(!date_parse(bad[i], DATE_ZONE_REQUIRED, &time), bad[i]);
}

static void what_is_written_reads_back(void **state)
{
    char text[DATE_SIZE];
    uint64_t seed = 1;

    for (int i = 0; i < 10000; i++) {
        int64_t time = seeded(&seed, TIME_MAX), again;

        assert_row(date_parse(date_format(text, time), 480, &again) && again == time, text);
    }
}

RUN_TESTS(TEST(zones_are_the_texts_and_never_the_hosts), TEST(what_is_no_time_is_refused),
          TEST(what_is_written_reads_back))
