/* cnt_interval: the quantiles of a histogram's recent past. */
#include "crew.h"
#include "dice.h"
#include "text.h"

#include <math.h>
#include <stdatomic.h>

SUITE(intervals);

#define LOWEST 1000
#define HIGHEST INT64_C(60000000000)

static cnt_loghist h = CNT_LOGHIST_INIT(LOWEST, HIGHEST);
static cnt_interval recent;
static cnt_quantile quantile;

static void check_quantile(const cnt_interval *i, double q, int64_t truth) {
    CHECK_EQ(cnt_interval_quantile(i, q, &quantile), CNT_OK);
    CHECK(quantile.low <= truth && truth <= quantile.high);
    CHECK(fabs(quantile.estimate / (double)truth - 1) <= 0.01);
}

static bool is_empty(const cnt_interval *i) {
    return cnt_interval_quantile(i, 0.5, &quantile) == CNT_EMPTY;
}

Test(intervals, only_what_came_between_the_last_two_advances_counts_and_nothing_is_reset) {
    cnt_observe(&h, 9000000);
    CHECK(cnt_interval_init(&recent, &h) == CNT_OK && is_empty(&recent));
    cnt_observe(&h, 5000);
    CHECK(is_empty(&recent));
    cnt_interval_advance(&recent);
    cnt_observe(&h, 70000);
    check_quantile(&recent, 1, 5000);
    CHECK_EQ(cnt_interval_quantile(&recent, 1.5, &quantile), CNT_INVALID);
    cnt_interval_advance(&recent);
    check_quantile(&recent, 0, 70000);
    cnt_interval_advance(&recent);
    CHECK(is_empty(&recent));
    CHECK(cnt_loghist_count(&h) == 3 && cnt_loghist_sum(&h) == 9075000);
}

Test(intervals, each_quantile_is_within_one_percent_whatever_came_before) {
    int64_t values[200];
    uint64_t dice = 0;
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    for (int round = 0; round < 30; round++) {
        check_case("round", (uint64_t)round);
        int64_t v = LOWEST + 1 + (int64_t)dice_below(&dice, UINT64_C(1) << round);
        for (size_t i = 0; i < COUNT_OF(values); i++)
            cnt_observe(&h, values[i] = v += (int64_t)dice_below(&dice, (uint64_t)v / 40));
        cnt_interval_advance(&recent);
        for (size_t i = 0; i < COUNT_OF(values); i++)
            check_quantile(&recent, (double)(2 * i + 1) / 400, values[i]);
    }
}

Test(intervals, values_out_of_range_count_at_the_ends_of_one_interval) {
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    cnt_observe(&h, -5);
    cnt_observe(&h, INT64_MAX);
    cnt_interval_advance(&recent);
    check_quantile(&recent, 0.5, LOWEST);
    check_quantile(&recent, 0.6, HIGHEST + 1);
    cnt_interval_advance(&recent);
    CHECK(is_empty(&recent));
}

Test(intervals, several_of_one_histogram_advance_apart) {
    cnt_interval longer;
    CHECK(cnt_interval_init(&recent, &h) == CNT_OK && cnt_interval_init(&longer, &h) == CNT_OK);
    for (int64_t v = 10000; v <= 50000; v += 10000) {
        cnt_observe(&h, v);
        cnt_interval_advance(&recent);
    }
    cnt_interval_advance(&longer);
    check_quantile(&recent, 0, 50000);
    cnt_destroy(&recent);
    check_quantile(&longer, 0, 10000);
    check_quantile(&longer, 0.5, 30000);
    cnt_destroy(&longer);
}

Test(intervals, a_series_may_turn_hot_within_one) {
    static cnt_loghist_family family = CNT_LOGHIST_FAMILY_INIT(LOWEST, HIGHEST, "k");
    cnt_loghist *series = cnt_with(&family, "a");
    uint64_t count = 0;
    CHECK_EQ(cnt_interval_init(&recent, series), CNT_OK);
    for (; !library_words_of(series); count++)
        cnt_observe(series, 5000);
    cnt_observe(series, 5000);
    cnt_interval_advance(&recent);
    CHECK_EQ(library_count_of(&recent), count + 1);
    check_quantile(&recent, 0.5, 5000);
}

Test(intervals, without_memory_or_a_histogram_it_stays_empty_and_leaks_nothing) {
    cnt_observe(&h, 5000);
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    cnt_destroy(&recent);
    size_t before = library_memory();
    for (int successes = -1; successes < 2; successes++) {
        library_fail_after(successes);
        CHECK_EQ(cnt_interval_init(&recent, successes < 0 ? NULL : &h),
                 successes < 0 ? CNT_INVALID : CNT_NO_MEMORY);
        cnt_observe(&h, 5000);
        cnt_interval_advance(&recent);
        CHECK(is_empty(&recent) && library_memory() == before);
        cnt_destroy(&recent);
    }
}

Test(intervals, advancing_needs_no_memory_and_keeps_what_was_observed_without_any) {
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    library_fail_after(0);
    cnt_observe(&h, 5000000);
    uint64_t allocations = library_allocations();
    cnt_interval_advance(&recent);
    CHECK_EQ(cnt_interval_quantile(&recent, 0.5, &quantile), CNT_OK);
    CHECK(quantile.low == (1 << 22) + 1 && quantile.high == 1 << 23);
    cnt_interval_advance(&recent);
    CHECK(is_empty(&recent) && library_allocations() == allocations);
}

static atomic_bool finished;
static atomic_uint_fast64_t observed;

/* The first keeps asking, and the others keep observing and giving up their blocks. */
static void observe_or_ask(int id) {
    cnt_quantile seen;
    while (!id && !finished)
        CHECK(cnt_interval_quantile(&recent, 1, &seen) == CNT_EMPTY || seen.low <= 999000);
    while (!finished) {
        for (int64_t i = 0; i < 1000; i++)
            cnt_observe(&h, 1000 * i);
        observed += 1000;
        cnt_thread_detach();
    }
}

Test(intervals, each_concurrent_observation_counts_in_exactly_one) {
    uint64_t counted = 0;
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    crew *others = crew_start(3, observe_or_ask);
    stress_for_ms(200);
    do {
        cnt_interval_advance(&recent);
        counted += library_count_of(&recent);
    } while (stressing() || !counted);
    finished = true;
    crew_join(others);
    cnt_interval_advance(&recent);
    CHECK_EQ(counted + library_count_of(&recent), observed);
}
