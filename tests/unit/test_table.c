#include <stdio.h>

#include "gateway/cache/table.h"
#include "tests/unit/unit.h"

enum { LIMIT = 256 << 10 };

static const char *key_of(int64_t number)
{
    static char key[24];

    snprintf(key, sizeof(key), "%lld", (long long)number);
    return key;
}

static bool put(struct table *table, int64_t number, size_t size, int64_t expires_at)
{
    struct item *item = item_new(sizeof(*item) + size, expires_at);
    bool kept = table_put(table, key_of(number), item, NULL, NULL);

    item_release(item);
    return kept;
}

/* An item is known by its expiry. 0 if there is none. */
static int64_t get(struct table *table, int64_t number)
{
    struct item *item = table_get(table, key_of(number));
    int64_t expires_at = item ? item->expires_at : 0;

    item_release(item);
    return expires_at;
}

static bool add_size(const char *key, void *item, void *total)
{
    *(size_t *)total += mem_footprint(item) + strlen(key);
    return true;
}

static void eviction_keeps_the_limit_and_never_shows_an_old_item(void **state)
{
    struct table *table = table_new(LIMIT, EVICT_WHEN_FULL);
    size_t empty = table_usage(table).bytes, held = 0;
    int64_t latest[2000] = {0};
    uint64_t seed = 1;

    for (int64_t step = 0; step < 30000; step++) {
        int64_t number = seeded(&seed, COUNT_OF(latest)), found = get(table, number);
        size_t size = step % 100 == 0 ? LIMIT : (size_t)seeded(&seed, 1000);

        assert_true(found == 0 || found == latest[number]);
        if (step % 7 == 0) {
            table_remove(table, key_of(number), NULL);
            latest[number] = 0;
        } else {
            latest[number] = TIME_MAX - step;
            assert_int_equal(put(table, number, size, latest[number]), size < LIMIT);
        }
        assert_in_range(table_usage(table).bytes, empty, LIMIT);
    }
    table_each(table, add_size, &held);
    assert_in_range(held, LIMIT / 2, table_usage(table).bytes);

    table_set_limit(table, LIMIT / 4);
    assert_in_range(table_usage(table).bytes, empty, LIMIT / 4);
    table_clear(table);
    assert_int_equal(table_usage(table).bytes, empty);
    table_free(table);
}

static void what_is_in_use_outlasts_a_scan(void **state)
{
    struct table *table = table_new(LIMIT, EVICT_WHEN_FULL);

    put(table, 0, 100, TIME_MAX);
    for (int64_t number = 1; number < 10000; number++) {
        assert_int_equal(get(table, 0), TIME_MAX);
        put(table, number, 100, TIME_MAX);
    }
    assert_int_equal(get(table, 1), 0);
    table_free(table);
}

static void a_table_that_refuses_loses_nothing(void **state)
{
    struct table *table = table_new(LIMIT, REFUSE_WHEN_FULL);
    int64_t count = 0;

    while (put(table, count, 100, TIME_MAX))
        assert_in_range(++count, 1, LIMIT / 100);
    table_set_limit(table, 0);

    for (int64_t number = 0; number < count; number++) {
        assert_int_equal(get(table, number), TIME_MAX);
        assert_true(put(table, number, 100, TIME_MAX - 1));
    }
    assert_int_equal(table_usage(table).entries, count);
    table_free(table);
}

static void expired_items_are_hidden_and_swept(void **state)
{
    struct table *table = table_new(SIZE_MAX, EVICT_WHEN_FULL);

    for (int64_t number = 0; number < 40000; number++)
        put(table, number, 0, number % 2 ? TIME_MAX : clock_wall());
    assert_int_equal(get(table, 0), 0);

    for (int i = 0; i < 64; i++)
        table_sweep(table);
    assert_int_equal(table_usage(table).entries, 20000);
    table_free(table);
}

static void a_held_item_outlives_its_entry(void **state)
{
    struct table *table = table_new(LIMIT, EVICT_WHEN_FULL);

    put(table, 1, 0, TIME_MAX);

    struct item *old = table_get(table, "1");
    put(table, 1, 0, TIME_MAX - 1);
    table_remove(table, "1", old);
    assert_int_equal(get(table, 1), TIME_MAX - 1);

    table_free(table);
    assert_int_equal(old->expires_at, TIME_MAX);
    item_release(old);
}

RUN_TESTS(TEST(eviction_keeps_the_limit_and_never_shows_an_old_item),
          TEST(what_is_in_use_outlasts_a_scan), TEST(a_table_that_refuses_loses_nothing),
          TEST(expired_items_are_hidden_and_swept), TEST(a_held_item_outlives_its_entry))
