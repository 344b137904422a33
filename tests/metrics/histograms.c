/* cnt_hist: buckets, bounds and quantiles. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

SUITE(histograms);

static cnt_hist h;
static cnt_snapshot snapshot;
static int64_t bounds[CNT_HIST_MAX_BOUNDS + 1];

static void init_tens(size_t count) {
    for (size_t i = 0; i < COUNT_OF(bounds); i++)
        bounds[i] = 10 * (int64_t)i - 20;
    CHECK_EQ(cnt_hist_init(&h, bounds, count), CNT_OK);
}

Test(histograms, a_bound_belongs_to_the_bucket_below_for_any_number_of_bounds) {
    for (size_t count = 0; count <= CNT_HIST_MAX_BOUNDS; count++) {
        check_case("bounds", count);
        init_tens(count);
        for (size_t i = 0; i < count; i++) {
            cnt_observe(&h, bounds[i]);
            cnt_observe(&h, bounds[i] - 9);
        }
        cnt_observe(&h, bounds[count] - 9);
        cnt_observe(&h, INT64_MAX);
        cnt_hist_snapshot(&h, &snapshot);
        CHECK_EQ(snapshot.bucket_count, count + 1);
        CHECK_EQ(snapshot.count, 2 * (count + 1));
        for (size_t i = 0; i <= count; i++)
            CHECK_EQ(snapshot.buckets[i], 2);
        cnt_destroy(&h);
    }
}

Test(histograms, takes_the_extreme_values_as_bounds_and_its_sum_wraps) {
    const int64_t ends[] = {INT64_MIN, INT64_MAX};
    cnt_quantile quantile;
    CHECK_EQ(cnt_hist_init(&h, ends, 2), CNT_OK);
    cnt_observe(&h, INT64_MAX);
    cnt_observe(&h, INT64_MAX);
    cnt_observe(&h, INT64_MIN);
    cnt_hist_snapshot(&h, &snapshot);
    CHECK(snapshot.buckets[0] == 1 && snapshot.buckets[1] == 2 && snapshot.buckets[2] == 0);
    CHECK_EQ(cnt_hist_sum(&h), INT64_MAX - 1);
    CHECK_EQ(cnt_hist_quantile(&h, 1, &quantile), CNT_OK);
    CHECK(quantile.low == INT64_MIN + 1 && quantile.high == INT64_MAX);
}

static void check_has_one_bucket(void) {
    cnt_observe(&h, 7);
    cnt_hist_snapshot(&h, &snapshot);
    CHECK(snapshot.bucket_count == 1 && snapshot.buckets[0] == 1 && snapshot.sum == 7);
    cnt_destroy(&h);
}

Test(histograms, bad_bounds_are_an_error_that_leaves_one_bucket) {
    const int64_t falling[] = {1, 3, 2}, repeated[] = {1, 1};
    check_has_one_bucket();
    init_tens(0);
    const struct {
        const int64_t *bounds;
        size_t count;
    } cases[] = {{falling, 3}, {repeated, 2}, {NULL, 1}, {bounds, CNT_HIST_MAX_BOUNDS + 1}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        CHECK_EQ(cnt_hist_init(&h, cases[i].bounds, cases[i].count), CNT_BAD_BOUNDS);
        check_has_one_bucket();
    }
}

Test(histograms, copies_its_bounds) {
    init_tens(4);
    memset(bounds, 0, sizeof bounds);
    cnt_observe(&h, 5);
    cnt_hist_snapshot(&h, &snapshot);
    CHECK_EQ(snapshot.buckets[3], 1);
}

Test(histograms, exponential_bounds_are_rounded_and_always_rise) {
    const int64_t rounded[] = {10, 15, 23, 34, 51}, raised[] = {1, 2, 3, 4, 5};
    CHECK_EQ(cnt_hist_exponential(bounds, 5, 10, 1.5), CNT_OK);
    CHECK(!memcmp(bounds, rounded, sizeof rounded));
    CHECK_EQ(cnt_hist_exponential(bounds, 5, 1, 1.01), CNT_OK);
    CHECK(!memcmp(bounds, raised, sizeof raised));
    CHECK_EQ(cnt_hist_exponential(bounds, 63, 1, 2), CNT_OK);
    for (int i = 0; i < 63; i++)
        CHECK_EQ(bounds[i], INT64_C(1) << i);
}

Test(histograms, exponential_bounds_write_nothing_on_bad_input) {
    CHECK_EQ(cnt_hist_exponential(bounds, 4, 0, 2), CNT_INVALID);
    CHECK_EQ(cnt_hist_exponential(bounds, 4, -1, 2), CNT_INVALID);
    CHECK_EQ(cnt_hist_exponential(bounds, 4, 1, 1), CNT_INVALID);
    CHECK_EQ(cnt_hist_exponential(bounds, 4, 1, NAN), CNT_INVALID);
    CHECK_EQ(cnt_hist_exponential(NULL, 4, 1, 2), CNT_INVALID);
    CHECK_EQ(cnt_hist_exponential(bounds, CNT_HIST_MAX_BOUNDS + 1, 1, 1.1), CNT_BAD_BOUNDS);
    CHECK_EQ(cnt_hist_exponential(bounds, 64, 1, 2), CNT_TOO_LARGE);
    CHECK_EQ(cnt_hist_exponential(bounds, 2, 1, INFINITY), CNT_TOO_LARGE);
    CHECK_EQ(cnt_hist_exponential(bounds, 2, INT64_MAX, 1.5), CNT_TOO_LARGE);
    CHECK_EQ(cnt_hist_exponential(bounds, 0, 1, 2), CNT_OK);
    CHECK_EQ(bounds[0], 0);
}

static int by_value(const void *a, const void *b) {
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

Test(histograms, every_percentile_lies_in_the_bucket_given_for_it) {
    int64_t values[100];
    cnt_quantile quantile;
    for (uint64_t seed = 0, dice = 0; seed < 20; dice = ++seed) {
        check_case("seed", seed);
        init_tens(100);
        for (size_t i = 0; i < COUNT_OF(values); i++)
            cnt_observe(&h, values[i] = (int64_t)dice_below(&dice, 1100) - 70);
        qsort(values, COUNT_OF(values), sizeof *values, by_value);
        for (int percent = 0; percent <= 100; percent++) {
            int64_t truth = values[percent ? percent - 1 : 0];
            CHECK_EQ(cnt_hist_quantile(&h, percent / 100.0, &quantile), CNT_OK);
            CHECK(quantile.low <= truth && truth <= quantile.high);
            CHECK(quantile.low == INT64_MIN || quantile.high == INT64_MAX ||
                  quantile.high - quantile.low == 9);
            CHECK((double)quantile.low <= quantile.estimate);
            CHECK(quantile.estimate <= (double)quantile.high);
        }
        cnt_destroy(&h);
    }
}

Test(histograms, an_estimate_is_linear_in_its_bucket_or_the_finite_edge) {
    const int64_t edges[] = {0, 1000};
    cnt_quantile quantile;
    cnt_hist_init(&h, edges, 2);
    for (int64_t v = 1; v <= 1000; v++)
        cnt_observe(&h, v);
    CHECK(!cnt_hist_quantile(&h, 0.25, &quantile) && fabs(quantile.estimate - 250) <= 1);
    cnt_observe(&h, -50);
    cnt_observe(&h, 5000);
    CHECK(!cnt_hist_quantile(&h, 0, &quantile) && quantile.estimate == 0);
    CHECK(!cnt_hist_quantile(&h, 1, &quantile) && quantile.estimate == 1001);
}

Test(histograms, an_estimate_without_bounds_is_the_mean) {
    cnt_quantile quantile;
    cnt_observe(&h, 1);
    cnt_observe(&h, 4);
    CHECK(!cnt_hist_quantile(&h, 0.9, &quantile) && quantile.estimate == 2.5);
    CHECK(quantile.low == INT64_MIN && quantile.high == INT64_MAX);
}

Test(histograms, a_quantile_needs_a_fraction_and_an_observation) {
    cnt_quantile quantile;
    CHECK_EQ(cnt_hist_quantile(&h, 0.5, &quantile), CNT_EMPTY);
    cnt_observe(&h, 1);
    CHECK_EQ(cnt_hist_quantile(&h, -0.01, &quantile), CNT_INVALID);
    CHECK_EQ(cnt_hist_quantile(&h, 1.01, &quantile), CNT_INVALID);
    CHECK_EQ(cnt_hist_quantile(&h, NAN, &quantile), CNT_INVALID);
}

static void observe_own_bucket(int id) {
    for (int i = 0; i < 10000; i++)
        cnt_observe(&h, bounds[id]);
}

Test(histograms, adds_up_all_threads_and_starts_empty_in_a_reused_slot) {
    for (int round = 0; round < 2; round++) {
        init_tens(3);
        crew_run(4, observe_own_bucket);
        cnt_hist_snapshot(&h, &snapshot);
        for (int i = 0; i < 4; i++)
            CHECK_EQ(snapshot.buckets[i], 10000);
        CHECK_EQ(cnt_hist_count(&h), 40000);
        CHECK_EQ(cnt_hist_sum(&h), -200000);
        cnt_destroy(&h);
    }
}

Test(histograms, the_static_initialiser_gives_the_bounds_that_the_function_would) {
    static cnt_hist three = CNT_HIST_INIT(-20, -10, 0), one = CNT_HIST_INIT(0);
    cnt_snapshot other;
    init_tens(3);
    for (int64_t v = -25; v <= 5; v++) {
        cnt_observe(&h, v);
        cnt_observe(&three, v);
        cnt_observe(&one, v);
    }
    cnt_hist_snapshot(&h, &snapshot);
    cnt_hist_snapshot(&three, &other);
    CHECK(other.bucket_count == 4 &&
          !memcmp(other.buckets, snapshot.buckets, sizeof other.buckets));
    cnt_hist_snapshot(&one, &other);
    CHECK(other.bucket_count == 2 && other.buckets[0] == 26 && other.buckets[1] == 5);
}

Test(histograms, static_bounds_that_do_not_rise_are_an_error_and_lose_no_value) {
    static cnt_hist bad[] = {CNT_HIST_INIT(5, 5), CNT_HIST_INIT(9, 1, 4)};
    static cnt_registry registry;
    cnt_quantile quantile;
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        const cnt_metric metric = {.name = "x", .source = CNT_AS_HISTOGRAM(&bad[i])};
        for (int64_t v = 0; v <= 10; v++)
            cnt_observe(&bad[i], v);
        CHECK(cnt_hist_count(&bad[i]) == 11 && cnt_hist_sum(&bad[i]) == 55);
        CHECK_EQ(cnt_hist_quantile(&bad[i], 0.5, &quantile), CNT_BAD_BOUNDS);
        CHECK_EQ(cnt_register(&registry, &metric, 1), CNT_BAD_BOUNDS);
        CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &metric, 1), CNT_BAD_BOUNDS);
    }
}
