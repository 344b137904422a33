/* What CNT_DEBUG reports. Any report that a test does not catch aborts it. */
#include "limiter.h"

#include <string.h>

SUITE(debug);

static limiter l, child;
static const char *report;

static bool reported(const char *words) { return report && strstr(report, words); }

static void check_release_is_reported(limiter *from, uint64_t n) {
    uint64_t before = limiter_read(from);
    report = NULL;
    probe_catch_report(&report);
    limiter_sub(from, n);
    CHECK(reported("more than is held"));
    CHECK_EQ(limiter_read(from), before);
}

Test(debug, reports_a_release_of_more_than_is_held) {
    limiter_init(&l, QUOTA, 1000);
    check_release_is_reported(&l, 1);
    limiter_draw(&l);
    check_release_is_reported(&l, 1);
    CHECK(limiter_add(&l, 5));
    check_release_is_reported(&l, 6);
    check_release_is_reported(&l, UINT64_MAX);
}

Test(debug, reports_a_release_to_the_parent_of_a_childs_units) {
    limiter_init(&l, QUOTA, 1000);
    CHECK(cnt_try_acquire(child_of(&l.quota, &child, 100), 5));
    check_release_is_reported(&l, 5);
}

Test(debug, reports_a_parent_destroyed_before_its_child) {
    limiter_init(&l, QUOTA, 1000);
    child_of(&l.quota, &child, 100);
    probe_catch_report(&report);
    limiter_destroy(&l);
    CHECK(reported("before its children"));
}

Test(debug, reports_reserves_that_do_not_add_up) {
    limiter_init(&l, EXACT, 1000);
    limiter_draw(&l);
    l.core.books.base++;
    l.core.books.reserved++;
    probe_catch_report(&report);
    limiter_set_limit(&l, 2000);
    CHECK(reported("do not add up"));
}
