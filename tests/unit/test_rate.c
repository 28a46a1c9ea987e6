#include "gateway/base/rate.h"
#include "tests/unit/unit.h"

enum { CALLS = 2000 };

/* Calls come in bursts, trickles and after long pauses. */
static void check_rate(struct rate rate, uint64_t *seed)
{
    const int64_t gaps[] = {1, 3, rate.period / rate.count + 1, rate.period / 10, rate.period * 2};
    const int64_t slack = rate.period / RATE_SLICES;
    struct rate_window window = {0};
    int64_t admitted[CALLS], count = 0, now = seeded(seed, DAYS(400)), gap = 1;

    for (int call = 0; call < CALLS; call++, now += seeded(seed, gap)) {
        int64_t wait = rate_take(&window, rate, 1, now);
        int64_t age = count >= rate.count ? now - admitted[count - rate.count] : INT64_MAX;

        if (wait == 0) {
            assert_true(age >= rate.period);
            admitted[count++] = now;
        } else {
            struct rate_window early = window, on_time = window;

            /* No call is refused without cause, and the wait that is named is exact. */
            assert_true(age < rate.period + slack);
            assert_int_not_equal(rate_take(&early, rate, 1, now + wait - 1), 0);
            assert_int_equal(rate_take(&on_time, rate, 1, now + wait), 0);
        }
        if (seeded(seed, 50) == 0)
            gap = gaps[seeded(seed, COUNT_OF(gaps))];
    }
}

static void no_period_holds_more_than_the_count(void **state)
{
    uint64_t seed = 1;

    for (int i = 0; i < 100; i++) {
        int64_t count = 1 + seeded(&seed, i % 2 ? 5 : 200);

        check_rate((struct rate){count, SECONDS(1 + seeded(&seed, 90))}, &seed);
    }
}

static void a_lowered_limit_counts_the_earlier_calls(void **state)
{
    struct rate_window window = {0};

    for (int64_t now = 0; now < 1000; now += 100)
        assert_int_equal(rate_take(&window, (struct rate){10, 1000}, 1, now), 0);
    assert_in_range(rate_take(&window, (struct rate){2, 1000}, 1, 1000), 800, 850);
    assert_int_equal(rate_take(&window, (struct rate){0}, 1, 1000), 0);
}

/* A thread may read the clock and then lose the race for the lock. */
static void a_late_call_is_counted_too(void **state)
{
    static struct registry windows = RATE_WINDOWS;
    const struct rate rate = {2, 1000};
    const char *name = "one", *other = "other";

    assert_int_equal(rate_take_named(&windows, name, rate, 1, 5100), 0);
    assert_int_equal(rate_take_named(&windows, name, rate, 1, 5000), 0);
    assert_int_not_equal(rate_take_named(&windows, name, rate, 1, 5999), 0);
    assert_int_equal(rate_take_named(&windows, other, rate, 1, 5999), 0);
}

RUN_TESTS(TEST(no_period_holds_more_than_the_count), TEST(a_lowered_limit_counts_the_earlier_calls),
          TEST(a_late_call_is_counted_too))
