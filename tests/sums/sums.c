/* What every sum promises. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

typedef enum flavour { STAT, STRIPED, EVENTUAL, DRAINING, SLOPPY } flavour;

static flavour kind;
static void *sum;

#define ON_SUM(operation, ...) \
    (kind == STAT      ? cnt_stat_##operation(__VA_ARGS__) \
     : kind == STRIPED ? cnt_striped_##operation(__VA_ARGS__) \
     : kind == SLOPPY  ? cnt_sloppy_##operation(__VA_ARGS__) \
                       : cnt_eventual_##operation(__VA_ARGS__))

static void add(int64_t n) { ON_SUM(add, sum, n); }
static void sub(int64_t n) { ON_SUM(sub, sum, n); }
static int64_t total(void) { return ON_SUM(read, sum); }
static int64_t take(void) { return kind == STAT ? cnt_stat_take(sum) : cnt_striped_take(sum); }

/* On the heap, and from memory that is not zero. */
static void create(void) {
    static const size_t sizes[] = {sizeof(cnt_stat), sizeof(cnt_striped), sizeof(cnt_eventual),
                                   sizeof(cnt_eventual), sizeof(cnt_sloppy)};
    sum = malloc(sizes[kind]);
    CHECK(sum);
    memset(sum, 0xa5, sizes[kind]);
    if (kind == STAT)
        cnt_stat_init(sum);
    else if (kind == STRIPED)
        cnt_striped_init(sum);
    else if (kind == SLOPPY)
        CHECK_EQ(cnt_sloppy_init(sum, 16), CNT_OK);
    else
        (kind == DRAINING ? cnt_eventual_draining_init : cnt_eventual_init)(sum);
}

static void discard(void) {
    ON_SUM(destroy, sum);
    free(sum);
}

/* An eventual counter is published or drained throughout. */
static void run(flavour tested, void (*test)(void)) {
    kind = tested;
    if (kind == EVENTUAL || kind == DRAINING)
        CHECK_EQ(cnt_aggregator_start(20000), CNT_OK);
    create();
    test();
    discard();
    cnt_aggregator_stop();
}

#define SUM_TEST(suite, tested, name) \
    Test(suite, name) { run(tested, name); }
#define TEST_TAKERS(name) \
    static void name(void); \
    SUM_TEST(stat, STAT, name) \
    SUM_TEST(striped, STRIPED, name) \
    static void name(void)
#define TEST_SUMS(name) \
    static void name(void); \
    SUM_TEST(eventual, EVENTUAL, name) \
    SUM_TEST(draining, DRAINING, name) \
    SUM_TEST(sloppy, SLOPPY, name) \
    TEST_TAKERS(name)

SUITE(stat);
SUITE(striped);
SUITE(eventual);
SUITE(draining);
SUITE(sloppy);

TEST_SUMS(wraps_like_a_signed_64_bit_word) {
    discard(); /* one that was never used */
    create();
    CHECK_EQ(total(), 0);
    sub(3);
    CHECK_EQ(total(), -3);
    add(INT64_MAX);
    add(4);
    CHECK_EQ(total(), INT64_MIN);
    sub(INT64_MIN);
    CHECK_EQ(total(), 0);
}

static uint64_t dice, model;

static void take_turn(void *unused) {
    (void)unused;
    for (int step = 0; step < 40; step++) {
        uint64_t roll = dice_below(&dice, 40), n = dice_any_size(&dice) >> (roll % 2 * 60);
        if (roll == 0) {
            cnt_thread_detach();
        } else if (roll == 1 && kind <= STRIPED) {
            CHECK_EQ(take(), model);
            model = 0;
        } else {
            (roll < 20 ? add : sub)((int64_t)n);
            model += roll < 20 ? n : 0 - n;
        }
        CHECK_EQ(total(), model);
    }
}

TEST_SUMS(agrees_with_an_integer_when_threads_take_turns) {
    actor *actors[] = {actor_start(), actor_start(), actor_start()};
    for (int turn = 0; turn < 50; turn++)
        actor_do(actors[dice_below(&dice, COUNT_OF(actors))], take_turn, NULL);
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
    CHECK_EQ(total(), model);
}

enum { BATCH = 500 };
static _Atomic int64_t begun, completed, taken;

static void add_a_batch(int id) {
    (void)id;
    begun += BATCH;
    for (int i = 0; i < BATCH; i++)
        add(1);
    completed += BATCH;
}

/* One thread adds for the whole test. Another starts short-lived ones. */
static void keep_adding(int id) {
    do {
        if (id)
            crew_run(2, add_a_batch);
        else
            add_a_batch(id);
    } while (stressing());
}

TEST_SUMS(reads_miss_and_double_nothing_while_threads_start_and_end) {
    int64_t last = 0;
    stress_for_ms(40);
    crew *adders = crew_start(2, keep_adding);
    do {
        int64_t least = completed, value = total();
        CHECK(value >= least && value >= last && value <= begun);
        last = value;
    } while (stressing());
    crew_join(adders);
    CHECK_EQ(total(), completed);
}

static void add_or_take(int id) {
    if (id < 2)
        keep_adding(id);
    int64_t own = 0;
    while (stressing()) {
        for (int i = 0; i < 100; i++) {
            add(1);
            int64_t part = take();
            CHECK(part >= 0);
            own += part - 1;
        }
        CHECK(total() >= 0);
    }
    taken += own;
}

TEST_TAKERS(each_update_goes_to_exactly_one_take) {
    stress_for_ms(40);
    crew_run(4, add_or_take);
    CHECK_EQ(taken + take(), completed);
    CHECK_EQ(total(), 0);
}

TEST_SUMS(may_be_freed_while_its_threads_exit_and_the_next_reads_zero) {
    stress_for_ms(30);
    do {
        completed = 0;
        crew *adders = crew_start(2, add_a_batch);
        while (completed < BATCH + BATCH)
            sched_yield();
        CHECK_EQ(total(), 2 * BATCH);
        discard();
        create();
        add(0);
        CHECK_EQ(total(), 0);
        crew_join(adders);
    } while (stressing());
}

static void add_twice(void *unused) {
    (void)unused;
    add(1);
    add(1);
}

TEST_SUMS(counts_on_both_sides_of_the_end_of_the_first_block) {
    actor *other = actor_start();
    actor_do(other, add_twice, NULL);
    add_twice(NULL);
    probe_outgrow_block(NULL);
    add_twice(NULL);
    CHECK_EQ(total(), 6);
    void *near = sum;
    create();
    add_twice(NULL);
    actor_do(other, add_twice, NULL);
    CHECK_EQ(total(), 4);
    discard();
    sum = near;
    CHECK_EQ(total(), 6);
    actor_end(other);
}

TEST_SUMS(keeps_errno_from_first_use_on) {
    errno = EDOM;
    add(1);
    CHECK_EQ(total(), 1);
    cnt_thread_detach();
    CHECK_EQ(errno, EDOM);
}

TEST_SUMS(small_updates_touch_nothing_shared_after_the_first) {
    add(1);
    probe_events before = probe_own_events();
    for (int i = 0; i < 1000; i++)
        add(i % 2 ? -3 : 3);
    CHECK_EQ(probe_own_events().lock, before.lock);
    CHECK_EQ(probe_own_events().shared_write, before.shared_write);
}
