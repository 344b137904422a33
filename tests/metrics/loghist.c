/* cnt_loghist: quantiles, ends, exported buckets and memory. */
#include "crew.h"
#include "dice.h"
#include "text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

SUITE(loghist);

#define LOWEST 1000
#define HIGHEST INT64_C(60000000000)

static cnt_loghist h = CNT_LOGHIST_INIT(LOWEST, HIGHEST);
static cnt_quantile quantile;
static cnt_snapshot snapshot;
static int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];

static void check_quantile(double q, int64_t truth) {
    CHECK_EQ(cnt_loghist_quantile(&h, q, &quantile), CNT_OK);
    CHECK(quantile.low <= truth && truth <= quantile.high);
    CHECK(fabs(quantile.estimate - (double)truth) <= 0.01 * (double)truth);
}

enum { SHAPES = 9 };

static double sample(int shape, uint64_t *dice) {
    double u = (double)(dice_below(dice, 1000000) + 1) / 1000001;
    double normal = sqrt(-2 * log(u)) * cos((double)dice_below(dice, 6283) / 1000);
    const double shapes[SHAPES] = {u * HIGHEST,                          /* even */
                                   LOWEST * pow(6e7, u),                 /* even in its logarithm */
                                   -2e6 * log(u),                        /* exponential */
                                   3e5 * exp(2 * normal),                /* log-normal */
                                   5e3 / pow(u, 1.5),                    /* Pareto */
                                   u < 0.99 ? 2e4 + 1e3 * normal : 3e10, /* with timeouts */
                                   1048576 + 3 * normal,                 /* across a power of two */
                                   ldexp(1, 10 + (int)(u * 25)) + 1,     /* the worst of each row */
                                   123456789};
    return fmin(fmax(shapes[shape], LOWEST), HIGHEST);
}

static int ascending(const void *a, const void *b) {
    int64_t x = *(const int64_t *)a, y = *(const int64_t *)b;
    return x < y ? -1 : x > y;
}

Test(loghist, quantiles_are_within_one_percent_of_sorted_samples_of_many_shapes) {
    static int64_t values[4000];
    static const size_t counts[] = {1, 3, COUNT_OF(values)};
    uint64_t dice = 0;
    for (int round = 0; round < SHAPES * 3; round++) {
        size_t count = counts[round % 3];
        check_case("round", (uint64_t)round);
        for (size_t i = 0; i < count; i++)
            cnt_observe(&h, values[i] = (int64_t)sample(round / 3, &dice));
        qsort(values, count, sizeof *values, ascending);
        for (size_t mille = 0; mille <= 1000; mille += mille < 990 ? 30 : 1)
            check_quantile((double)mille / 1000, values[mille ? (mille * count - 1) / 1000 : 0]);
        cnt_destroy(&h);
    }
}

Test(loghist, every_size_of_value_is_within_one_percent_and_small_ones_are_exact) {
    CHECK_EQ(cnt_loghist_init(&h, 0, INT64_MAX), CNT_OK);
    for (int64_t v = 0; v <= 300; v++) {
        cnt_observe(&h, v);
        check_quantile(1, v);
        CHECK(v > 128 || quantile.estimate == (double)v);
    }
    for (int power = 9; power <= 63; power++) {
        for (uint64_t v = (UINT64_C(1) << power) - 1, end = v + 3; v < end && v <= INT64_MAX; v++) {
            cnt_observe(&h, (int64_t)v);
            check_quantile(1, (int64_t)v);
        }
    }
}

Test(loghist, values_out_of_range_are_counted_at_the_ends) {
    const int64_t values[] = {INT64_MIN,  -1,      0,           LOWEST,
                              LOWEST + 1, HIGHEST, HIGHEST + 1, INT64_MAX};
    for (size_t i = 0; i < 2 * COUNT_OF(values); i++)
        cnt_observe(&h, values[i % COUNT_OF(values)]);
    size_t last = cnt_loghist_snapshot(&h, &snapshot, NULL);
    CHECK(snapshot.buckets[0] == 8 && snapshot.buckets[1] == 2);
    CHECK(snapshot.buckets[last - 1] == 2 && snapshot.buckets[last] == 4);
    CHECK_EQ(cnt_loghist_count(&h), 16);
    CHECK_EQ(cnt_loghist_sum(&h), 4 * (LOWEST + HIGHEST));
    check_quantile(0, LOWEST);
    CHECK(quantile.low == INT64_MIN && quantile.high == LOWEST);
    check_quantile(0.6, LOWEST + 1);
    CHECK_EQ(quantile.low, LOWEST + 1);
    check_quantile(0.7, HIGHEST);
    CHECK_EQ(quantile.high, HIGHEST);
    check_quantile(1, HIGHEST + 1);
    CHECK(quantile.low == HIGHEST + 1 && quantile.high == INT64_MAX);
}

Test(loghist, a_quantile_needs_a_fraction_and_an_observation) {
    CHECK_EQ(cnt_loghist_quantile(&h, 0.5, &quantile), CNT_EMPTY);
    cnt_observe(&h, 5000);
    CHECK_EQ(cnt_loghist_quantile(&h, 1.01, &quantile), CNT_INVALID);
}

Test(loghist, the_exported_buckets_are_exact_for_any_range) {
    uint64_t dice = 0;
    for (int round = 0; round < 300; round++) {
        int64_t ends[2] = {(int64_t)(dice_any_size(&dice) / 4),
                           (int64_t)(dice_any_size(&dice) / 4)};
        int64_t lowest = ends[0], highest = round ? lowest + 1 + ends[1] : INT64_MAX - 1;
        check_case("round", (uint64_t)round);
        CHECK_EQ(cnt_loghist_init(&h, lowest, highest), CNT_OK);
        size_t count = cnt_loghist_snapshot(&h, &snapshot, bounds);
        CHECK(bounds[0] == lowest && bounds[count - 1] == highest);
        CHECK(count >= 24 || lowest + 24 > highest || highest / 4 < lowest / 3);
        for (size_t i = 0; i < count; i++) {
            CHECK(!i || bounds[i - 1] < bounds[i]);
            cnt_observe(&h, bounds[i]);
            cnt_observe(&h, bounds[i] + 1);
        }
        cnt_loghist_snapshot(&h, &snapshot, NULL);
        for (size_t i = 0; i <= count; i++)
            CHECK_EQ(snapshot.buckets[i], i && i < count ? 2 : 1);
        for (size_t i = 0; i < count; i++)
            check_quantile((double)(2 * i + 1) / (double)(2 * count), bounds[i]);
        cnt_destroy(&h);
    }
}

/* Users' dashboards store them, and sum them over machines with different versions. */
Test(loghist, the_exported_bounds_never_change) {
    const int64_t narrow[] = {100, 104, 112, 120, 128, 144, 160, 176, 192, 208, 224, 240, 256, 288};
    CHECK_EQ(cnt_loghist_snapshot(&h, &snapshot, bounds), 28);
    for (int i = 1; i < 27; i++)
        CHECK_EQ(bounds[i], INT64_C(512) << i);
    cnt_loghist_init(&h, 100, 1000);
    CHECK_EQ(cnt_loghist_snapshot(&h, &snapshot, bounds), 29);
    CHECK(!memcmp(bounds, narrow, sizeof narrow));
    cnt_loghist_init(&h, 0, INT64_MAX);
    CHECK_EQ(cnt_loghist_snapshot(&h, &snapshot, bounds), 33);
    for (int i = 1; i < 32; i++)
        CHECK_EQ(bounds[i], INT64_C(1) << (2 * i - 1));
}

Test(loghist, is_exported_as_a_histogram) {
    static cnt_loghist tiny = CNT_LOGHIST_INIT(1, 3);
    for (int v = 0; v < 5; v++)
        cnt_observe(&tiny, v);
    CHECK_TEXT(samples_of(CNT_AS_HISTOGRAM(&tiny), 0.1),
               "x_bucket{le=\"0.1\"} 2\nx_bucket{le=\"0.2\"} 3\nx_bucket{le=\"0.3\"} 4\n"
               "x_bucket{le=\"+Inf\"} 5\nx_sum 1\nx_count 5\n");
}

Test(loghist, a_bad_range_is_an_error_and_loses_no_value) {
    static const int64_t ranges[][2] = {
        {-5, 1000}, {7, 7}, {9, 2}, {0, -1}, {INT64_MIN, INT64_MAX}};
    const cnt_metric metric = {.name = "x", .source = CNT_AS_HISTOGRAM(&h)};
    for (size_t i = 0; i < 2 * COUNT_OF(ranges); i++) {
        const int64_t *range = ranges[i / 2];
        if (i % 2) {
            CHECK_EQ(cnt_loghist_init(&h, range[0], range[1]), CNT_BAD_BOUNDS);
        } else {
            h = (cnt_loghist)CNT_LOGHIST_INIT(range[0], range[1]);
            CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &metric, 1), CNT_BAD_BOUNDS);
        }
        for (int64_t v = -2; v <= 2000; v++)
            cnt_observe(&h, v);
        CHECK_EQ(cnt_loghist_count(&h), 2003);
        check_quantile(0.5, 999);
        cnt_destroy(&h);
    }
}

Test(loghist, each_thread_has_words_only_for_the_powers_of_two_that_were_used) {
    CHECK_EQ(library_words_of(&h), 0);
    for (int64_t v = 4097; v <= 8192; v++)
        cnt_observe(&h, v);
    CHECK_EQ(8 * library_words_of(&h), 528);
    cnt_observe(&h, HIGHEST);
    CHECK_EQ(8 * library_words_of(&h), 2 * 528);
    cnt_destroy(&h);
    CHECK_EQ(library_words_of(&h), 0);
}

static void observe_ramp(int id) {
    (void)id;
    for (int64_t i = 1; i <= 10000; i++)
        cnt_observe(&h, i * LOWEST);
}

static void observe_ramp_or_read(int id) {
    cnt_quantile seen;
    if (id)
        observe_ramp(id);
    for (int i = 0; !id && i < 200; i++)
        CHECK(cnt_loghist_quantile(&h, 0.9, &seen) == CNT_EMPTY || seen.estimate < 1.01e7);
}

Test(loghist, adds_up_all_threads_and_starts_empty_in_reused_slots) {
    for (int round = 0; round < 2; round++) {
        crew_run(4, observe_ramp_or_read);
        CHECK_EQ(cnt_loghist_count(&h), 30000);
        CHECK_EQ(cnt_loghist_sum(&h), 3 * INT64_C(50005000) * LOWEST);
        check_quantile(0.999, 9990000);
        cnt_destroy(&h);
    }
}

Test(loghist, a_thread_that_has_no_block_still_counts_within_one_percent) {
    library_fail_after(0);
    CHECK_EQ(cnt_thread_attach(), CNT_NO_MEMORY);
    library_fail_after(1); /* the shared rows, and no block */
    size_t before = library_memory();
    observe_ramp(0);
    CHECK_EQ(library_words_of(&h), 0);
    check_quantile(0.5, 5000000);
    CHECK(quantile.high - quantile.low < 100000);
    cnt_destroy(&h);
    CHECK_EQ(library_memory(), before);
}

Test(loghist, without_memory_the_export_stays_exact_and_a_quantile_owns_up_to_its_error) {
    cnt_snapshot without;
    library_fail_after(0);
    observe_ramp(0);
    cnt_loghist_snapshot(&h, &without, NULL);
    library_fail_after(-1);
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    observe_ramp(0);
    check_quantile(0.5, 5000000);
    CHECK(quantile.low == (1 << 22) + 1 && quantile.high == 1 << 23);
    cnt_destroy(&h);
    observe_ramp(0);
    cnt_loghist_snapshot(&h, &snapshot, NULL);
    CHECK(!memcmp(&snapshot, &without, sizeof snapshot));
}
