/* cnt_force_acquire. */
#include "ticket.h"
#include "usage.h"

static limiter process, tenant;
static cnt_quota *const root = &process.quota, *const child = &tenant.quota;

static void plant(void) { child_of(child_of(NULL, &process, 1000), &tenant, 600); }

TestSuite(forcing, .timeout = 120, .init = plant);

Test(forcing, passes_every_limit_and_nothing_is_granted_until_there_is_room) {
    actor *holder = limiter_holder(&tenant);
    CHECK_EQ(cnt_force_acquire(child, 1500), CNT_OK);
    CHECK(cnt_read(child) == 1500 && cnt_read(root) == 1500);
    CHECK(!limiter_add_on(holder, &tenant, 1) && !cnt_try_acquire(root, 1));
    CHECK(cnt_try_acquire(child, 0));
    limiter_sub_on(holder, &tenant, 500);
    CHECK(!limiter_add_on(holder, &tenant, 1) && !cnt_try_acquire(root, 1));
    limiter_sub_on(holder, &tenant, 1);
    CHECK(!limiter_add_on(holder, &tenant, 1));
    quota_check_room(root, 1);
    limiter_sub_on(holder, &tenant, 400);
    quota_check_room(child, 1);
    actor_end(holder);
}

Test(forcing, an_overdrawn_parent_stops_the_reserves_below_it) {
    actor *holder = limiter_holder(&tenant);
    CHECK_EQ(cnt_force_acquire(root, 1000), CNT_OK);
    CHECK(!limiter_add_on(holder, &tenant, 1));
    actor_end(holder);
}

Test(forcing, passes_waiters_who_keep_their_place) {
    ticket first, second;
    CHECK(cnt_try_acquire(root, 900));
    ticket_acquire(&first, child, 200);
    ticket_acquire(&second, root, 1);
    CHECK_EQ(cnt_force_acquire(child, 50), CNT_OK);
    cnt_release(root, 149);
    CHECK(first.status == CNT_PENDING && second.status == CNT_PENDING);
    cnt_release(root, 1);
    CHECK(first.status == CNT_OK && second.status == CNT_PENDING);
    cnt_release(child, 1);
    CHECK_EQ(second.status, CNT_OK);
}

Test(forcing, a_waiter_whose_own_tenant_is_now_full_no_longer_holds_up_the_root) {
    ticket large, small;
    CHECK(cnt_try_acquire(root, 500));
    ticket_acquire(&large, child, 600);
    ticket_acquire(&small, root, 1);
    CHECK_EQ(cnt_force_acquire(child, 1), CNT_OK);
    CHECK_EQ(small.status, CNT_OK);
    quota_check_room(root, 498);
    CHECK(cnt_cancel(&large.request));
}

Test(forcing, is_refused_by_a_closed_level_and_changes_nothing) {
    CHECK_EQ(cnt_force_acquire(child, 0), CNT_OK);
    quota_use(child, 1, BUSY);
    cnt_close(root);
    CHECK_EQ(cnt_force_acquire(child, 1), CNT_CLOSED);
    CHECK_EQ(cnt_force_acquire(child, 0), CNT_CLOSED);
    CHECK_EQ(cnt_force_acquire(root, UINT64_MAX), CNT_CLOSED);
    CHECK(cnt_read(child) == 0 && cnt_drain(root, 0) == CNT_OK);
}

Test(forcing, is_refused_exactly_when_a_level_would_pass_the_greatest_limit) {
    CHECK_EQ(cnt_quota_track(child, 0), CNT_OK);
    actor *holder = limiter_holder(&process);
    CHECK_EQ(cnt_force_acquire(child, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK_EQ(cnt_force_acquire(root, CNT_LIMIT_MAX - 10), CNT_OK);
    CHECK_EQ(cnt_force_acquire(child, 11), CNT_TOO_LARGE);
    CHECK_EQ(cnt_force_acquire(child, CNT_LIMIT_MAX), CNT_TOO_LARGE);
    CHECK_EQ(cnt_force_acquire(child, UINT64_MAX), CNT_TOO_LARGE);
    CHECK(cnt_read(child) == 0 && cnt_peak(child) == 0);
    CHECK_EQ(cnt_force_acquire(child, 10), CNT_OK);
    CHECK_EQ(cnt_read(root), CNT_LIMIT_MAX);
    CHECK_EQ(cnt_force_acquire(root, 1), CNT_TOO_LARGE);
    cnt_release(root, CNT_LIMIT_MAX - 10);
    quota_check_room(root, 990);
    actor_end(holder);
}

Test(forcing, forced_units_count_in_the_peak_and_hold_up_a_drain) {
    ticket drain;
    CHECK_EQ(cnt_quota_track(root, 100), CNT_OK);
    quota_use(child, 1, BUSY);
    CHECK_EQ(cnt_force_acquire(child, 5000), CNT_OK);
    CHECK_WITHIN(cnt_read_fast(root), 5000, 5100);
    ticket_drain(&drain, root);
    cnt_release(child, 4999);
    CHECK_EQ(drain.status, CNT_PENDING);
    cnt_destroy(child);
    CHECK_EQ(drain.status, CNT_OK);
    CHECK_WITHIN(cnt_peak(root), 5000, 5100);
}

Test(forcing, units_that_fit_do_not_put_the_peak_over_the_limit) {
    CHECK_EQ(cnt_quota_track(root, MIB), CNT_OK);
    actor *holder = limiter_holder(&tenant);
    CHECK_EQ(cnt_force_acquire(root, 1000), CNT_OK);
    CHECK_EQ(cnt_peak(root), 1000);
    actor_end(holder);
}
