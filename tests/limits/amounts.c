/* Amounts and limits at the ends of their range. */
#include "ticket.h"
#include "usage.h"

SUITE(amounts);

Test(amounts, an_unlimited_quota_holds_the_greatest_amount) {
    static cnt_quota root = CNT_QUOTA_INIT(CNT_UNLIMITED);
    cnt_quota *child = quota_new(&root, CNT_UNLIMITED);
    CHECK(cnt_limit(&root) == CNT_UNLIMITED && cnt_limit(child) == CNT_UNLIMITED);
    CHECK_EQ(cnt_quota_track(&root, CNT_LIMIT_MAX), CNT_OK);
    quota_use(child, GIB, BUSY);
    quota_check_room(child, CNT_LIMIT_MAX);
    CHECK_EQ(cnt_peak(&root), CNT_LIMIT_MAX);
    CHECK_EQ(cnt_read(&root), 0);
    CHECK_EQ(cnt_acquire(child, CNT_LIMIT_MAX + 1, CNT_FOREVER), CNT_TOO_LARGE);
    CHECK_EQ(cnt_set_limit(&root, 10), CNT_OK);
    quota_check_room(child, 10);
    quota_free(child);
}

Test(amounts, every_flavour_takes_unlimited_for_a_limit) {
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        limiter l;
        check_case("flavour", kind);
        CHECK_EQ(limiter_init(&l, kind, CNT_UNLIMITED), CNT_OK);
        CHECK_EQ(limiter_set_limit(&l, UINT64_MAX), CNT_TOO_LARGE);
        limiter_fill(&l, CNT_LIMIT_MAX);
        limiter_destroy(&l);
    }
}

Test(amounts, an_all_zero_quota_is_a_full_member_with_a_limit_of_0) {
    static cnt_quota zero;
    cnt_quota *child = quota_new(&zero, 100);
    ticket waiting, drain;
    CHECK(cnt_limit(&zero) == 0 && cnt_try_acquire(child, 0));
    CHECK_EQ(cnt_acquire(child, 1, CNT_FOREVER), CNT_TOO_LARGE);
    CHECK_EQ(cnt_quota_track(&zero, 0), CNT_OK);
    CHECK_EQ(cnt_force_acquire(child, 7), CNT_OK);
    CHECK_EQ(cnt_set_limit(&zero, 10), CNT_OK);
    ticket_acquire(&waiting, child, 10);
    cnt_release(child, 7);
    CHECK(waiting.status == CNT_OK && cnt_peak(&zero) == 10);
    cnt_close(&zero);
    ticket_drain(&drain, &zero);
    quota_free(child);
    CHECK_EQ(drain.status, CNT_OK);
    cnt_destroy(&zero);
}
