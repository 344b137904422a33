// The C++ overloads and inline fast paths, linked to the implementation compiled as C.
#include "check.h"

#include "cnt.h"

#include <csignal>

SUITE(cplusplus);

template <class Sum> static void check_sum(Sum *c) {
    cnt_add(c, 10);
    cnt_sub(c, 3);
    cnt_inc(c);
    cnt_inc(c);
    cnt_dec(c);
    CHECK_EQ(cnt_read(static_cast<const Sum *>(c)), 8);
}

Test(cplusplus, sums_have_their_overloads) {
    static cnt_stat stat;
    static cnt_striped striped;
    static cnt_eventual draining = CNT_EVENTUAL_DRAINING_INIT;
    static cnt_sloppy sloppy = CNT_SLOPPY_INIT(5);
    check_sum(&stat);
    check_sum(&striped);
    check_sum(&draining);
    check_sum(&sloppy);
    cnt_refresh();
    CHECK(cnt_take(&stat) == 8 && cnt_take(&striped) == 8 && cnt_read_fast(&draining) == 8);
    CHECK(cnt_read_fast(&sloppy) == 10 && cnt_error_bound(&sloppy) == 4);
    CHECK_EQ(cnt_compare(&sloppy, 8), 0);
    cnt_destroy(&stat);
}

template <class Limit> static void check_limit(Limit *c) {
    for (int i = 0; i < 10000; i++)
        CHECK(cnt_try_add(c, 2) && cnt_try_sub(c, 1));
    CHECK_EQ(cnt_read(c), 10000);
    CHECK(cnt_set_limit(c, 10005) == CNT_OK && cnt_limit(c) == 10005);
    CHECK(!cnt_try_add(c, 6) && cnt_try_add(c, 5));
    cnt_destroy(c);
}

Test(cplusplus, limits_have_their_overloads) {
    cnt_approx approx = CNT_APPROX_INIT(100000);
    cnt_exact exact = CNT_EXACT_INIT(100000);
    cnt_signal signalled = CNT_SIGNAL_INIT(100000);
    CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_OK);
    check_limit(&approx);
    check_limit(&exact);
    check_limit(&signalled);
}

Test(cplusplus, quotas_have_their_overloads) {
    cnt_quota q = CNT_QUOTA_INIT(1000);
    CHECK(cnt_try_acquire(&q, 1) && cnt_acquire(&q, 2, CNT_FOREVER) == CNT_OK);
    CHECK(cnt_read(&q) == 3 && cnt_limit(&q) == 1000);
    cnt_close(&q);
    CHECK_EQ(cnt_acquire(&q, 1, 0), CNT_CLOSED);
    cnt_release(&q, 3);
    CHECK_EQ(cnt_drain(&q, 0), CNT_OK);
    cnt_destroy(&q);
}

Test(cplusplus, metrics_have_their_overloads_and_sources) {
    static cnt_stat stat;
    static cnt_max max;
    static cnt_min min;
    static cnt_hist hist;
    const cnt_metric metrics[] = {{"c", nullptr, nullptr, CNT_AS_COUNTER(&stat), 0},
                                  {"g", nullptr, nullptr, CNT_AS_GAUGE(&min), 0},
                                  {"h", nullptr, nullptr, CNT_AS_HISTOGRAM(&hist), 0}};
    char text[200];
    int64_t seen = 0;
    for (int64_t v = 3; v <= 4; v++) {
        cnt_observe(&max, v);
        cnt_observe(&min, v);
        cnt_observe(&hist, v);
    }
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, nullptr, metrics, 3), CNT_OK);
    CHECK_TEXT(text, "# TYPE c counter\nc 0\n# TYPE g gauge\ng 3\n# TYPE h histogram\n"
                     "h_bucket{le=\"+Inf\"} 2\nh_sum 7\nh_count 2\n");
    CHECK(cnt_try_take(&max, &seen) && seen == 4 && !cnt_try_read(&max, &seen));
    CHECK(cnt_read(&min) == 3 && cnt_take(&min) == 3);
}
