/* cnt_sloppy's threshold, error bound and comparison. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

static cnt_sloppy c = CNT_SLOPPY_INIT(10);

Test(sloppy, moves_a_threads_part_when_its_size_reaches_the_threshold) {
    CHECK_EQ(cnt_error_bound(&c), 0);
    cnt_add(&c, 9);
    CHECK_EQ(cnt_read_fast(&c), 0);
    CHECK_EQ(cnt_error_bound(&c), 9);
    cnt_inc(&c);
    CHECK_EQ(cnt_read_fast(&c), 10);
    cnt_sub(&c, 9);
    CHECK_EQ(cnt_read_fast(&c), 10);
    cnt_dec(&c);
    CHECK_EQ(cnt_read_fast(&c), 0);
}

/* A large threshold is reached in two stages, and the part may turn back in either. */
Test(sloppy, moves_at_exactly_the_threshold_however_the_part_wanders) {
    static const int64_t thresholds[] = {2, 256, 257, 258, 1024};
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(thresholds); i++) {
        int64_t most = thresholds[i] - 1, value = 0, total = 0;
        check_case("threshold", (uint64_t)thresholds[i]);
        CHECK_EQ(cnt_sloppy_init(&c, (uint64_t)thresholds[i]), CNT_OK);
        for (int run = 0; run < 40; run++) {
            int64_t step = dice_below(&seed, 2) ? 1 : -1;
            for (uint64_t left = dice_below(&seed, 1500); left; left--) {
                cnt_add(&c, step);
                value += step;
                if (value - total > most || total - value > most)
                    total = value;
                CHECK_EQ(cnt_read_fast(&c), total);
            }
            CHECK_EQ(cnt_read(&c), value);
        }
        cnt_destroy(&c);
    }
}

Test(sloppy, constant_amounts_move_at_the_largest_threshold) {
    const int64_t most = (int64_t)CNT_LIMIT_MAX - 1;
    CHECK_EQ(cnt_sloppy_init(&c, CNT_LIMIT_MAX), CNT_OK);
    cnt_sub(&c, most);
    cnt_add(&c, INT64_MAX - 1);
    CHECK_EQ(cnt_read_fast(&c), 0);
    CHECK_EQ(cnt_read(&c), most);
    cnt_sub(&c, 2 * most);
    cnt_add(&c, INT64_MAX);
    CHECK_EQ(cnt_read_fast(&c), most + 1);
    CHECK_EQ(cnt_read(&c), most + 1);
}

Test(sloppy, a_threshold_of_zero_one_or_too_much_is_exact) {
    static const uint64_t thresholds[] = {0, 1, CNT_LIMIT_MAX + 1, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(thresholds); i++) {
        CHECK_EQ(cnt_sloppy_init(&c, thresholds[i]), i < 2 ? CNT_OK : CNT_TOO_LARGE);
        cnt_inc(&c);
        CHECK_EQ(cnt_read_fast(&c), 1);
        cnt_sub(&c, 2);
        CHECK_EQ(cnt_read_fast(&c), -1);
        CHECK_EQ(cnt_error_bound(&c), 0);
        cnt_destroy(&c);
    }
}

static uint64_t dice, model, threshold;
static int64_t last_bound;

static void check_comparison(uint64_t with) {
    int64_t value = (int64_t)model, v = (int64_t)with;
    int order = cnt_compare(&c, v);
    CHECK_EQ((order > 0) - (order < 0), (value > v) - (value < v));
}

static void take_turn(void *unused) {
    (void)unused;
    check_case("threshold", threshold);
    for (int step = 0; step < 50; step++) {
        uint64_t n = dice_below(&dice, 8) ? dice_below(&dice, 2 * threshold + 1) - threshold
                                          : dice_any_size(&dice);
        cnt_add(&c, (int64_t)n);
        model += n;
        int64_t bound = cnt_error_bound(&c);
        uint64_t fast = (uint64_t)cnt_read_fast(&c);
        CHECK(model - fast <= (uint64_t)bound || fast - model <= (uint64_t)bound ||
              bound == INT64_MAX);
        CHECK(bound >= last_bound && (uint64_t)bound <= 3 * (threshold - 1));
        last_bound = bound;
        check_comparison(model + dice_below(&dice, 3) - 1);
        check_comparison(fast + dice_below(&dice, 3) - 1);
        check_comparison(fast + (uint64_t)bound + dice_below(&dice, 2));
        check_comparison(fast - (uint64_t)bound - dice_below(&dice, 2));
        check_comparison((uint64_t)INT64_MAX + dice_below(&dice, 2));
    }
}

Test(sloppy, the_bound_holds_and_comparisons_are_exact_for_any_amounts) {
    static const uint64_t thresholds[] = {1, 2, 10, 1024, UINT64_C(1) << 40, CNT_LIMIT_MAX};
    actor *actors[] = {actor_start(), actor_start(), actor_start()};
    for (size_t i = 0; i < COUNT_OF(thresholds); i++) {
        CHECK_EQ(cnt_sloppy_init(&c, threshold = thresholds[i]), CNT_OK);
        model = 0;
        last_bound = 0;
        for (size_t turn = 0; turn < 12; turn++)
            actor_do(actors[turn % 3], take_turn, NULL);
        CHECK_EQ(last_bound, threshold == CNT_LIMIT_MAX ? INT64_MAX : 3 * (threshold - 1));
        cnt_destroy(&c);
    }
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
}

Test(sloppy, compares_exactly_when_the_total_has_wrapped_and_the_value_has_not) {
    cnt_add(&c, INT64_MIN);
    cnt_dec(&c);
    CHECK_EQ(cnt_read_fast(&c), INT64_MIN);
    CHECK(cnt_compare(&c, 0) > 0 && cnt_compare(&c, INT64_MAX) == 0);
}

static void add_nine(int id) {
    (void)id;
    cnt_add(&c, 9);
}

Test(sloppy, the_bound_covers_threads_that_have_ended) {
    for (int i = 0; i < 10; i++) {
        crew_run(3, add_nine);
        CHECK(cnt_read(&c) - cnt_read_fast(&c) <= cnt_error_bound(&c));
        CHECK(cnt_error_bound(&c) <= 27);
    }
    CHECK_EQ(cnt_compare(&c, 270), 0);
}

/* Only a read of the threads' words would notice the change made behind the total's back. */
Test(sloppy, a_distant_comparison_does_not_add_up_the_threads) {
    cnt_add(&c, 100);
    c.moved -= 50;
    CHECK(cnt_compare(&c, 60) < 0);
    CHECK(cnt_compare(&c, 59) > 0);
}

static void rise(int id) {
    static const int64_t amounts[] = {1000, 1, 9, 9, 10, 3};
    for (size_t i = (size_t)id; stressing(); i++)
        cnt_add(&c, amounts[i % COUNT_OF(amounts)]);
}

/* An update may be counted by any of the calls, and then by all that follow. */
Test(sloppy, comparisons_agree_with_the_reads_around_them_while_it_rises) {
    stress_for_ms(150);
    crew *adders = crew_start(2, rise);
    do {
        int64_t value = cnt_read(&c);
        CHECK(cnt_compare(&c, value) >= 0);
        if (cnt_compare(&c, value + 500) > 0)
            CHECK(cnt_read(&c) > value + 500);
    } while (stressing());
    crew_join(adders);
}
