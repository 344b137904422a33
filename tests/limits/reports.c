/* What CNT_DEBUG says of a quota's misuse. Any report that a test does not catch aborts it. */
#include "usage.h"

#include <string.h>

SUITE(reports);

static const char *report;

static void expect_report(void) {
    report = NULL;
    probe_catch_report(&report);
}

Test(reports, the_peak_of_an_untracked_quota_is_reported_and_0) {
    cnt_quota *root = quota_new(NULL, 100), *child = quota_new(root, 100);
    CHECK_EQ(cnt_quota_track(root, 0), CNT_OK);
    CHECK(cnt_try_acquire(child, 5));
    expect_report();
    CHECK_EQ(cnt_peak(child), 0);
    CHECK(report && strstr(report, "track"));
    expect_report();
    CHECK_EQ(cnt_take_peak(child), 0);
    CHECK(report && strstr(report, "track"));
    CHECK(cnt_read_fast(child) == 5 && cnt_error_bound(child) == 0 && cnt_peak(root) == 5);
    quota_free(child);
    quota_free(root);
}

Test(reports, a_negative_release_is_reported_and_changes_nothing) {
    cnt_quota *q = quota_new(NULL, 1000);
    CHECK(cnt_try_acquire(q, 500));
    for (int uses = 0; uses <= BUSY; uses += BUSY) {
        quota_use(q, 1, uses);
        expect_report();
        cnt_release(q, (uint64_t)-100);
        CHECK(report);
        quota_check_room(q, 500);
    }
    quota_free(q);
}
