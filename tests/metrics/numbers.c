/* Sums that pass 64 bits, and hosts that have changed how floating point behaves. */
#include "crew.h"
#include "dice.h"
#include "text.h"

#include <fenv.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(numbers);

static cnt_hist hist;
static cnt_loghist loghist = CNT_LOGHIST_INIT(1000, INT64_MAX / 2);

static void observe_both(int64_t v) {
    cnt_observe(&hist, v);
    cnt_observe(&loghist, v);
}

static void check_sums(const char *sum, double scale) {
    char line[120];
    snprintf(line, sizeof line, "\nx_sum %s\n", sum);
    CHECK(strstr(samples_of(CNT_AS_HISTOGRAM(&hist), scale), line));
    CHECK(strstr(samples_of(CNT_AS_HISTOGRAM(&loghist), scale), line));
}

static void observe_days(int id) {
    library_fail_after(id == 0 ? 0 : -1); /* the first thread has only the shared words */
    for (int i = 0; i < 11000; i++)
        observe_both(10 * INT64_C(86400000000000));
}

Test(numbers, an_exported_sum_does_not_wrap_in_own_words_or_shared_ones) {
    cnt_quantile quantile;
    crew_run(3, observe_days);
    check_sums("28512000000", 1e-9);
    CHECK_EQ(cnt_hist_quantile(&hist, 0.5, &quantile), CNT_OK);
    CHECK(fabs(quantile.estimate / 864e12 - 1) < 1e-12);
}

#ifdef __SIZEOF_INT128__
__extension__ typedef __int128 wide;

static const char *in_decimal(wide n) {
    static char text[48];
    char *at = text + sizeof text - 1;
    for (wide left = n; left || !*at; left /= 10)
        *--at = (char)('0' + abs((int)(left % 10)));
    if (n < 0)
        *--at = '-';
    return at;
}

Test(numbers, an_exported_sum_is_exact_for_values_of_any_size_and_sign) {
    uint64_t dice = 0;
    wide sum = 0;
    for (int round = 0; round < 60; round++) {
        for (int i = 0; i < 50; i++) { /* up, far down, and about zero */
            int64_t size = (int64_t)(i % 2 ? dice_any_size(&dice) / 2 : dice_bits(&dice) / 2);
            int64_t v = round < 10 || (round >= 30 && dice_below(&dice, 4)) ? size : -1 - size;
            observe_both(v);
            sum += v;
        }
        check_sums(in_decimal(sum), 0);
        CHECK(cnt_hist_sum(&hist) == (int64_t)sum && cnt_loghist_sum(&loghist) == (int64_t)sum);
    }
}
#endif

Test(numbers, a_wide_sum_is_written_at_the_extreme_scales) {
    for (int i = 0; i < 4; i++)
        observe_both(INT64_MIN);
    check_sums("-36893488147419103232000000000000000000000000000000", 1e30);
    check_sums("-0.000000000036893488147419103232", 1e-30);
}

/* As a reader finds the words between an update's two stores, and a forked child for good. */
Test(numbers, a_sum_is_right_while_its_carry_is_early_or_late) {
    library_fail_after(0);
    for (int i = 0; i < 5; i++)
        observe_both(INT64_C(1) << 62);
    library_fail_after(-1);
    uint64_t carries = hist.shared[CNT_IMPL_TALLY_CARRIES];
    CHECK_EQ(carries, 10);
    for (uint64_t seen = carries - 3; seen <= carries + 3; seen++) {
        hist.shared[CNT_IMPL_TALLY_CARRIES] = seen;
        check_sums("23058430092136939520", 0);
    }
}

static atomic_ullong begun, finished;
static int thread_with_memory;

static void observe_largest_or_watch(int id) {
    uint64_t last = 0;
    library_fail_after(id == thread_with_memory ? -1 : 0);
    do {
        for (int i = 0; i < 100 && id; i++) {
            begun++;
            cnt_observe(&hist, INT64_MAX);
            finished++;
        }
        for (int i = 0; i < 100 && !id; i++) { /* each value is just under four carries */
            uint64_t least = 4 * finished, seen = library_carries_of(&hist);
            CHECK(seen >= last && seen + 1 >= least && seen <= 4 * begun);
            last = seen;
        }
    } while (stressing());
}

Test(numbers, a_sum_neither_falls_nor_jumps_while_threads_observe_the_largest_value) {
    for (int round = 0; round < 3; round++) { /* shared words; two threads in them; own words too */
        thread_with_memory = round == 2;
        stress_for_ms(100);
        crew_run(round ? 3 : 2, observe_largest_or_watch);
    }
    CHECK_EQ(cnt_hist_sum(&hist), finished * INT64_MAX);
}

/* A forked child inherits the half-done update of a thread that is gone, and so may its child. */
Test(numbers, carries_that_forks_have_cut_off_do_not_add_up) {
    library_fail_after(0);
    for (int i = 0; i < 8; i++) {
        observe_both(INT64_C(1) << 61);
        hist.shared[CNT_IMPL_TALLY_CARRIES]--;
    }
    library_fail_after(-1);
    check_sums("18446744073709551616", 0);
}

static const int modes[] = {FE_TONEAREST, FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};

Test(numbers, a_scale_is_read_alike_in_every_rounding_mode) {
    static const struct {
        double scale;
        const char *text;
    } cases[] = {{1e-9, "x 0.000000001\n"},
                 {1e-6, "x 0.000001\n"},
                 {0.3, "x 0.3\n"},
                 {2.0 / 3, "x 0.666666666666667\n"},
                 {0.9999999999999999, "x 1\n"},
                 {0x1p-22, "x 0.000000238418579101562\n"}, /* ties go to even */
                 {1000000000000015, "x 1000000000000020\n"},
                 {-0.0, "x 1\n"}};
    static cnt_gauge one;
    cnt_set(&one, 1);
    for (size_t i = 0; i < COUNT_OF(modes) * COUNT_OF(cases); i++) {
        CHECK(!fesetround(modes[i % COUNT_OF(modes)]));
        CHECK_TEXT(samples_of(CNT_AS_GAUGE(&one), cases[i / COUNT_OF(modes)].scale),
                   cases[i / COUNT_OF(modes)].text);
        CHECK_EQ(fegetround(), modes[i % COUNT_OF(modes)]);
    }
}

Test(numbers, exponential_bounds_are_those_of_rounding_to_nearest_in_every_mode) {
    uint64_t dice = 0;
    for (int round = 0; round < 400; round++) {
        int64_t wanted[40] = {(int64_t)(dice_any_size(&dice) >> 4) + 1}, bounds[COUNT_OF(wanted)];
        volatile double exact = (double)wanted[0];
        volatile double factor = 1 + (double)(dice_below(&dice, 3000) + 1) / 1000;
        size_t count = 1;
        for (; count < COUNT_OF(wanted) && (exact = exact * factor) < 9e18; count++)
            wanted[count] =
                llround(exact) > wanted[count - 1] ? llround(exact) : wanted[count - 1] + 1;
        for (size_t i = COUNT_OF(modes); i-- > 0;) {
            CHECK(!fesetround(modes[i]));
            CHECK_EQ(cnt_hist_exponential(bounds, count, wanted[0], factor), CNT_OK);
            CHECK(!memcmp(bounds, wanted, count * sizeof *bounds));
        }
    }
}

Test(numbers, a_percentile_has_the_same_rank_in_every_rounding_mode) {
    static cnt_loghist small = CNT_LOGHIST_INIT(0, 100);
    cnt_quantile quantile;
    for (int v = 1; v <= 100; v++)
        cnt_observe(&small, v);
    for (int percent = 0; percent <= 100; percent++) {
        volatile double q = percent / 100.0;
        for (size_t i = COUNT_OF(modes); i-- > 0;) {
            CHECK(!fesetround(modes[i]));
            CHECK_EQ(cnt_loghist_quantile(&small, q, &quantile), CNT_OK);
            CHECK_EQ(quantile.high, percent ? percent : 1);
        }
    }
}

Test(numbers, what_is_no_number_is_refused_and_raises_no_exception) {
    static const double bad[] = {NAN, -NAN, -INFINITY, -1e-310};
    cnt_quantile quantile;
    int64_t bounds[2];
    observe_both(5000);
    feclearexcept(FE_ALL_EXCEPT);
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        const cnt_metric metric = {.name = "x", .source = CNT_AS_HISTOGRAM(&hist), .scale = bad[i]};
        CHECK_EQ(cnt_hist_quantile(&hist, bad[i], &quantile), CNT_INVALID);
        CHECK_EQ(cnt_loghist_quantile(&loghist, bad[i], &quantile), CNT_INVALID);
        CHECK_EQ(cnt_hist_exponential(bounds, 2, 1, bad[i]), CNT_INVALID);
        CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &metric, 1), CNT_INVALID);
    }
    CHECK(!fetestexcept(FE_INVALID));
}
