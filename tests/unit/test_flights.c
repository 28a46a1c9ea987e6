/* The memory tier's generations, and the flights that depend on them. */
#include <pthread.h>

#include "gateway/base/loop.h"
#include "gateway/cache/flight.h"
#include "tests/unit/unit.h"

#define MEMORY_TEST(name) cmocka_unit_test_setup_teardown(name, start, stop)

enum { WORKERS = 4 };

static const struct flight_options options = {.key = "a"};
static struct item *older, *newer;
static pthread_barrier_t all_aboard;

struct waiter {
    struct loop *loop;
    int calls;
    bool led;
    struct outcome outcome;
};

static int start(void **state)
{
    memory_start();
    table_set_limit(memory_table(), 1 << 20);
    older = item_new(sizeof(*older), TIME_MAX);
    newer = item_new(sizeof(*newer), TIME_MAX);
    loop_enter(*state = loop_new());
    return 0;
}

static int stop(void **state)
{
    loop_free(*state);
    memory_stop();
    assert_int_equal(older->refs + newer->refs, 2);
    item_release(older);
    item_release(newer);
    return 0;
}

static void *peek(const char *key)
{
    void *item = memory_get(key);

    item_release(item);
    return item;
}

static void a_fetch_that_a_drop_overtook_is_kept_out(void **state)
{
    generation_t generation = memory_generation();

    memory_drop("a");
    memory_put("a", older, generation);
    memory_put("b", older, generation);
    assert_null(peek("a"));
    assert_ptr_equal(peek("b"), older);

    generation = memory_generation();
    memory_put("a", newer, generation);
    assert_ptr_equal(peek("a"), newer);

    memory_drop_all();
    memory_put("c", older, generation);
    assert_int_equal(table_usage(memory_table()).entries, 0);
}

static void a_drop_keeps_no_other_key_out(void **state)
{
    generation_t generation = memory_generation();
    char key[16];

    /* Far more keys than there are stripes, so some share one with the key that is dropped. */
    memory_drop("a");
    for (int i = 0; i < 200000; i++) {
        snprintf(key, sizeof(key), "k%d", i);
        assert_true(memory_unchanged(key, generation));
    }

    /* Nor do the drops of its neighbours make the stripe forget that one. */
    for (int i = 0; i < 200000; i++) {
        snprintf(key, sizeof(key), "k%d", i);
        memory_drop(key);
    }
    assert_false(memory_unchanged("a", generation));
}

static void a_replacement_voids_the_fetches_under_way(void **state)
{
    generation_t generation = memory_generation();

    memory_supersede("a", newer, generation);
    memory_put("a", older, generation);
    assert_ptr_equal(peek("a"), newer);

    /* When two replacements race, neither is known to be the later. */
    memory_supersede("a", older, generation);
    assert_null(peek("a"));
}

static void arrive(void *arg, const struct outcome *outcome)
{
    struct waiter *waiter = arg;

    waiter->loop = loop_here();
    waiter->calls++;
    waiter->outcome = *outcome;
}

static void run_loop(void)
{
    loop_finish();
    loop_run();
}

static void waiters_share_the_outcome_later(void **state)
{
    struct waiter first = {0}, second = {0}, late = {0};
    struct flight *flight = flight_join(&options, arrive, &first);
    struct fault fault;

    assert_null(flight_join(&options, arrive, &second));
    fault_set_code(&fault, FAULT_PROVIDER_TIMEOUT);
    flight_fail(flight, &fault);
    flight_complete(flight_join(&options, arrive, &late), newer, FROM_REDIS);
    assert_int_equal(first.calls + second.calls + late.calls, 0);

    run_loop();
    assert_true(first.calls == 1 && second.calls == 1 && late.calls == 1);
    assert_true(second.outcome.item == NULL && second.outcome.fault.code == fault.code);
    assert_true(late.outcome.item == newer && late.outcome.source == FROM_REDIS);
}

static bool leads(struct flight_options other)
{
    struct flight *flight = flight_join(&other, NULL, NULL);

    if (flight != NULL)
        flight_complete(flight, newer, FROM_VENDOR);
    return flight != NULL;
}

static void only_the_same_current_flight_is_joined(void **state)
{
    struct flight *lone = flight_join(&(struct flight_options){"a", .unshared = true}, NULL, NULL);
    struct flight *flight = flight_join(&options, NULL, NULL);

    assert_non_null(flight);
    assert_true(leads((struct flight_options){"b"}));
    assert_true(leads((struct flight_options){"a", .variant = 1}));
    assert_true(leads((struct flight_options){"a", .unshared = true}));
    assert_false(leads((struct flight_options){"a", .closed_by_any_drop = true}));

    memory_drop("b");
    assert_false(leads(options));
    assert_true(leads((struct flight_options){"a", .closed_by_any_drop = true}));
    memory_drop("a");
    assert_true(leads(options));

    flight_complete(flight, older, FROM_VENDOR);
    flight_complete(lone, older, FROM_VENDOR);
}

static void *work(void *arg)
{
    struct waiter *waiter = arg;
    struct loop *loop = loop_new();

    loop_enter(loop);

    struct flight *flight = flight_join(&options, arrive, waiter);
    pthread_barrier_wait(&all_aboard);
    waiter->led = flight != NULL;
    if (flight != NULL)
        flight_complete(flight, newer, FROM_VENDOR);
    run_loop();

    bool at_home = waiter->loop == loop;
    pthread_barrier_wait(&all_aboard);
    loop_free(loop);
    return at_home ? waiter : NULL;
}

static void one_worker_fetches_and_each_is_woken_on_its_own_loop(void **state)
{
    struct waiter waiters[WORKERS] = {0};
    pthread_t threads[WORKERS];
    int leaders = 0;

    pthread_barrier_init(&all_aboard, NULL, WORKERS);
    for (int i = 0; i < WORKERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, work, &waiters[i]), 0);
    for (int i = 0; i < WORKERS; i++) {
        void *at_home;

        pthread_join(threads[i], &at_home);
        assert_non_null(at_home);
        assert_true(waiters[i].calls == 1 && waiters[i].outcome.item == newer);
        leaders += waiters[i].led;
    }
    assert_int_equal(leaders, 1);
    pthread_barrier_destroy(&all_aboard);
}

RUN_TESTS(MEMORY_TEST(a_fetch_that_a_drop_overtook_is_kept_out),
          MEMORY_TEST(a_drop_keeps_no_other_key_out),
          MEMORY_TEST(a_replacement_voids_the_fetches_under_way),
          MEMORY_TEST(waiters_share_the_outcome_later),
          MEMORY_TEST(only_the_same_current_flight_is_joined),
          MEMORY_TEST(one_worker_fetches_and_each_is_woken_on_its_own_loop))
