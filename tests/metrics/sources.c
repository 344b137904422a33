/* cnt_gauge, functions, and the sources that give a limit, a peak or a pool. */
#include "crew.h"
#include "text.h"

#include <string.h>

SUITE(sources);

static cnt_gauge gauge;

Test(sources, a_gauge_is_one_word_that_is_set_and_moves_as_a_sum_does) {
    CHECK_EQ(sizeof gauge, 8);
    cnt_set(&gauge, 7);
    cnt_add(&gauge, 5);
    cnt_sub(&gauge, 20);
    cnt_inc(&gauge);
    cnt_inc(&gauge);
    cnt_dec(&gauge);
    CHECK_EQ(cnt_read(&gauge), -7);
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&gauge), 0.5), "x -3.5\n");
    CHECK_EQ(cnt_take(&gauge), -7);
    cnt_sub(&gauge, INT64_MIN);
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&gauge), 0), "x -9223372036854775808\n");
    cnt_destroy(&gauge);
    CHECK_EQ(cnt_read(&gauge), 0);
}

static void raise_gauge(int id) {
    for (int i = 0; i < 50000; i++)
        cnt_add(&gauge, id + 1);
}

Test(sources, a_gauge_loses_no_concurrent_step) {
    crew_run(3, raise_gauge);
    CHECK_EQ(cnt_read(&gauge), 300000);
}

static int64_t next_number(void *context) { return ++*(int64_t *)context; }
static int64_t no_number(void *unused) { return (void)unused, CNT_NO_VALUE; }

Test(sources, a_function_is_called_once_at_each_export_and_not_when_it_is_registered) {
    static int64_t calls;
    static const cnt_function f = CNT_FUNCTION_INIT(next_number, &calls);
    static const cnt_metric metrics[] = {{"c", NULL, NULL, CNT_AS_COUNTER(&f), 0},
                                         {"g", NULL, NULL, CNT_AS_GAUGE(&f), 0.25}};
    static cnt_registry registry;
    static page p;
    char text[100];
    CHECK_EQ(cnt_register(&registry, metrics, 2), CNT_OK);
    CHECK_EQ(page_scrape(&p, &registry), CNT_OK);
    CHECK_TEXT(p.bytes, "# TYPE c counter\nc 1\n# TYPE g gauge\ng 0.5\n");
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, NULL, metrics, 2), CNT_OK);
    CHECK_TEXT(text, "# TYPE c counter\nc 3\n# TYPE g gauge\ng 1\n");
}

Test(sources, a_function_without_a_value_is_nan) {
    cnt_function f;
    cnt_function_init(&f, no_number, NULL);
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&f), 0), "x NaN\n");
    CHECK_TEXT(samples_of(CNT_AS_COUNTER(&f), 0), "x NaN\n");
}

Test(sources, every_limit_gives_its_present_limit_as_a_gauge) {
    static cnt_approx approx = CNT_APPROX_INIT(1);
    static cnt_exact exact = CNT_EXACT_INIT(2);
    static cnt_signal signalled = CNT_SIGNAL_INIT(3);
    static cnt_quota quota = CNT_QUOTA_INIT(CNT_UNLIMITED);
    static const cnt_metric metrics[] = {{.name = "a", .source = CNT_AS_LIMIT(&approx)},
                                         {.name = "e", .source = CNT_AS_LIMIT(&exact)},
                                         {.name = "q", .source = CNT_AS_LIMIT(&quota)},
                                         {.name = "s", .source = CNT_AS_LIMIT(&signalled)}};
    CHECK_TEXT(text_of(metrics, 4), "# TYPE a gauge\na 1\n# TYPE e gauge\ne 2\n"
                                    "# TYPE q gauge\nq 4611686018427387904\n# TYPE s gauge\ns 3\n");
    CHECK(cnt_try_acquire(&quota, 5) && cnt_set_limit(&quota, 9) == CNT_OK);
    CHECK_TEXT(samples_of(CNT_AS_LIMIT(&quota), 0), "x 9\n");
}

Test(sources, a_tracked_quota_gives_its_peak_which_the_export_does_not_reset) {
    static cnt_quota quota = CNT_QUOTA_INIT(100);
    static const void *const peak = CNT_AS_PEAK(&quota);
    CHECK_EQ(cnt_quota_track(&quota, 0), CNT_OK);
    CHECK_TEXT(samples_of(peak, 0), "x 0\n");
    CHECK(cnt_try_acquire(&quota, 70));
    cnt_release(&quota, 50);
    CHECK_TEXT(samples_of(peak, 0), "x 70\n");
    CHECK_EQ(cnt_take_peak(&quota), 70);
    CHECK_TEXT(samples_of(peak, 0), "x 20\n");
}

Test(sources, the_peak_of_a_quota_is_refused_until_it_is_tracked) {
    static cnt_quota quota = CNT_QUOTA_INIT(100);
    static const cnt_metric peak = {.name = "x", .source = CNT_AS_PEAK(&quota)};
    static cnt_registry registry;
    CHECK_EQ(cnt_register(&registry, &peak, 1), CNT_INVALID);
    CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &peak, 1), CNT_INVALID);
    CHECK_EQ(cnt_quota_track(&quota, 10), CNT_OK);
    CHECK_EQ(cnt_register(&registry, &peak, 1), CNT_OK);
}

/* An all-zero quota cannot be told from a cnt_max until its first use. */
Test(sources, the_peak_of_an_untracked_quota_that_was_all_zero_is_nan) {
    static cnt_quota quota;
    static const cnt_metric peak = {.name = "x", .source = CNT_AS_PEAK(&quota)};
    static cnt_registry registry;
    static page p;
    CHECK_EQ(cnt_register(&registry, &peak, 1), CNT_OK);
    CHECK(cnt_set_limit(&quota, 9) == CNT_OK && cnt_try_acquire(&quota, 7));
    CHECK_EQ(page_scrape(&p, &registry), CNT_OK);
    CHECK_TEXT(p.bytes, "# TYPE x gauge\nx NaN\n");
}

/* An export may load its kind before a first cnt_set_limit, and its other words after. */
Test(sources, an_all_zero_limit_is_not_read_as_a_sum_during_its_first_use) {
    static cnt_quota quota;
    memset((char *)&quota + offsetof(cnt_stat, shared), 1, 1);
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&quota), 0), "x 0\n");
}

Test(sources, an_all_zero_limit_is_exported_as_one_whatever_its_first_call_was) {
    static cnt_quota quotas[4];
    cnt_quota child;
    CHECK_EQ(cnt_read(&quotas[1]), 0);
    CHECK(!cnt_try_acquire(&quotas[2], 1));
    CHECK_EQ(cnt_quota_init_child(&child, 5, &quotas[3]), CNT_OK);
    for (size_t i = 0; i < COUNT_OF(quotas); i++) {
        check_case("quota", i);
        CHECK_TEXT(samples_of(CNT_AS_GAUGE(&quotas[i]), 0), "x 0\n");
        CHECK(cnt_set_limit(&quotas[i], 9) == CNT_OK && cnt_try_acquire(&quotas[i], 4));
        CHECK_TEXT(samples_of(CNT_AS_GAUGE(&quotas[i]), 0), "x 4\n");
        CHECK_TEXT(samples_of(CNT_AS_LIMIT(&quotas[i]), 0), "x 9\n");
    }
    cnt_destroy(&child);
}

#if CNT_HAS_POOL
Test(sources, a_pool_gives_its_value_and_its_limit) {
    static cnt_pool pool;
    cnt_seat seat;
    CHECK(cnt_pool_init(&pool, 10) == CNT_OK && cnt_pool_join(&pool, &seat) == CNT_OK);
    CHECK(cnt_try_acquire(&seat, 4));
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&pool), 0), "x 4\n");
    CHECK_TEXT(samples_of(CNT_AS_LIMIT(&pool), 0), "x 10\n");
    cnt_seat_leave(&seat);
}
#endif

Test(sources, one_that_was_never_initialised_is_refused) {
    static cnt_function zeroed, without_reader = CNT_FUNCTION_INIT(NULL, NULL);
    static cnt_collector no_collector, without_function = CNT_COLLECTOR_INIT(NULL, NULL);
    static cnt_stat_family stats;
    static cnt_loghist_family loghists;
    static cnt_loghist loghist;
    static cnt_quota quota;
    static const void *const sources[] = {
        CNT_AS_GAUGE(&zeroed),       CNT_AS_GAUGE(&without_reader),      CNT_AS_COUNTER(&stats),
        CNT_AS_HISTOGRAM(&loghist),  CNT_AS_HISTOGRAM(&loghists),        CNT_AS_LIMIT(&quota),
        CNT_AS_GAUGE(&no_collector), CNT_AS_HISTOGRAM(&without_function)};
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        const cnt_metric metric = {.name = "x", .source = sources[i]};
        check_case("source", i);
        CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &metric, 1), CNT_INVALID);
    }
}

static void emit_nothing(void *unused, cnt_sink *sink) { (void)unused, (void)sink; }

Test(sources, a_pointer_without_its_macro_is_refused_before_its_first_use_and_after) {
    static cnt_stat stat;
    static cnt_eventual eventual;
    static cnt_sloppy sloppy = CNT_SLOPPY_INIT(10);
    static cnt_striped striped;
    static cnt_approx approx = CNT_APPROX_INIT(9);
    static cnt_exact exact = CNT_EXACT_INIT(9);
    static cnt_signal signalled = CNT_SIGNAL_INIT(9);
    static cnt_quota quota = CNT_QUOTA_INIT(9);
    static cnt_max max;
    static cnt_min min;
    static cnt_hist hist = CNT_HIST_INIT(1);
    static cnt_stat_family stats = CNT_FAMILY_INIT("k");
    static cnt_gauge_family gauges = CNT_FAMILY_INIT("k");
    static cnt_hist_family hists = CNT_FAMILY_INIT("k");
    static cnt_loghist_family loghists = CNT_FAMILY_INIT("k");
    static cnt_function function = CNT_FUNCTION_INIT(no_number, NULL);
    static cnt_collector collector = CNT_COLLECTOR_INIT(emit_nothing, NULL);
    static cnt_registry registry;
    const void *const sources[] = {&stat,  &eventual,  &sloppy, &striped,  &gauge,    &approx,
                                   &exact, &signalled, &quota,  &max,      &min,      &hist,
                                   &stats, &gauges,    &hists,  &loghists, &function, &collector};
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT_OF(sources); i++) {
            const cnt_metric metric = {.name = "x", .source = sources[i]};
            check_case("source", i);
            CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &metric, 1), CNT_INVALID);
            CHECK_EQ(cnt_register(&registry, &metric, 1), CNT_INVALID);
        }
        cnt_inc(&stat), cnt_inc(&eventual), cnt_inc(&sloppy), cnt_inc(&striped), cnt_inc(&gauge);
        CHECK(cnt_try_add(&approx, 1) && cnt_try_add(&exact, 1));
        CHECK(cnt_try_add(&signalled, 1) && cnt_try_acquire(&quota, 1));
        cnt_observe(&max, 1), cnt_observe(&min, 1), cnt_observe(&hist, 1);
        cnt_inc(cnt_with(&stats, "")), cnt_inc(cnt_with(&gauges, ""));
        cnt_observe(cnt_with(&hists, ""), 1), cnt_observe(cnt_with(&loghists, ""), 1);
    }
}

Test(sources, a_loghist_or_a_pool_means_the_same_without_its_macro) {
    static cnt_loghist loghist = CNT_LOGHIST_INIT(1, 2);
    cnt_observe(&loghist, 2);
    CHECK(strstr(samples_of(&loghist, 0), "x_bucket{le=\"2\"} 1\n"));
#if CNT_HAS_POOL
    static cnt_pool pool;
    CHECK_EQ(cnt_pool_init(&pool, 10), CNT_OK);
    CHECK_TEXT(samples_of(&pool, 0), "x 0\n");
#endif
}
