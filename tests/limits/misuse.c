/* Misuse that does no harm. With CNT_DEBUG it is reported, which reports.c tests. */
#include "ticket.h"
#include "usage.h"

SUITE(misuse);

static void release_the_impossible(cnt_quota *q) {
    static const int negative[] = {-1, -100, -500, INT32_MIN};
    static const uint64_t huge[] = {CNT_LIMIT_MAX + 1, UINT64_C(1) << 63, (UINT64_C(1) << 63) + 1};
    for (size_t i = 0; i < COUNT_OF(negative); i++)
        cnt_release(q, (uint64_t)negative[i]);
    for (size_t i = 0; i < COUNT_OF(huge); i++)
        cnt_release(q, huge[i]);
}

Test(misuse, releasing_more_than_any_quota_can_hold_changes_nothing) {
    for (int uses = 0; uses <= BUSY; uses += BUSY) {
        cnt_quota *root = quota_new(NULL, 1000), *child = quota_new(root, 1000);
        ticket waiting, drain;
        check_case("uses", (uint64_t)uses);
        CHECK(cnt_try_acquire(child, 500) && cnt_try_acquire(root, 100));
        quota_use(child, 1, uses);
        release_the_impossible(child);
        release_the_impossible(root);
        CHECK(cnt_read(child) == 500 && cnt_read(root) == 600);
        quota_check_room(child, 400);

        ticket_acquire(&waiting, child, 401);
        ticket_drain(&drain, root);
        release_the_impossible(child);
        release_the_impossible(root);
        CHECK(cnt_cancel(&drain.request) && cnt_cancel(&waiting.request));
        CHECK(cnt_read(child) == 500 && cnt_read(root) == 600);
        quota_free(child);
        quota_free(root);
    }
}

Test(misuse, an_untracked_quota_has_no_peak_and_reads_exactly) {
    static limiter process, tenant;
    cnt_quota *root = child_of(NULL, &process, GIB), *child = child_of(root, &tenant, GIB);
    actor *holder = limiter_holder(&tenant);
    CHECK(limiter_add_on(holder, &tenant, 3));
    CHECK_EQ(cnt_quota_track(root, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK(cnt_read_fast(root) == 3 && cnt_error_bound(root) == 0);
    CHECK(cnt_peak(root) == 0 && cnt_take_peak(root) == 0);
    CHECK_EQ(cnt_quota_track(root, 1000), CNT_OK);
    CHECK(cnt_read_fast(child) == 3 && cnt_error_bound(child) == 0 && cnt_peak(child) == 0);
    cnt_destroy(child);
    cnt_destroy(root);
    CHECK_EQ(cnt_quota_init(root, 10), CNT_OK);
    CHECK(cnt_try_acquire(root, 1) && cnt_peak(root) == 0 && cnt_error_bound(root) == 0);
    actor_end(holder);
}
