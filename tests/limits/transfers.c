/* cnt_transfer, cnt_available and cnt_waiting. predictions.c holds them to the model. */
#include "ticket.h"
#include "usage.h"
#include "waiter.h"

SUITE(transfers);

static cnt_quota root, left, right, leaf;

static void plant(void) {
    CHECK(!cnt_quota_init(&root, 100) && !cnt_quota_init_child(&left, 80, &root));
    CHECK(!cnt_quota_init_child(&right, 60, &root) && !cnt_quota_init_child(&leaf, 70, &left));
}

static bool values_are(uint64_t in_leaf, uint64_t in_left, uint64_t in_right, uint64_t in_root) {
    return cnt_read(&leaf) == in_leaf && cnt_read(&left) == in_left &&
           cnt_read(&right) == in_right && cnt_read(&root) == in_root;
}

Test(transfers, moves_units_sideways_up_and_down, .init = plant) {
    CHECK(cnt_try_acquire(&leaf, 50));
    CHECK(cnt_transfer(&leaf, &right, 20) == CNT_OK && values_are(30, 30, 20, 50));
    CHECK(cnt_transfer(&leaf, &root, 30) == CNT_OK && values_are(0, 0, 20, 50));
    CHECK(cnt_transfer(&root, &left, 30) == CNT_OK && values_are(0, 30, 20, 50));
    CHECK(cnt_transfer(&left, &left, 30) == CNT_OK && values_are(0, 30, 20, 50));
    CHECK(cnt_transfer(&leaf, &right, 0) == CNT_OK && values_are(0, 30, 20, 50));
}

Test(transfers, a_shared_level_sees_no_change_though_full_and_waited_for, .init = plant) {
    ticket waiting;
    CHECK(cnt_quota_track(&root, 0) == CNT_OK && cnt_quota_track(&right, 0) == CNT_OK);
    CHECK(cnt_try_acquire(&leaf, 60) && cnt_try_acquire(&root, 40));
    ticket_acquire(&waiting, &root, 1);
    CHECK(cnt_transfer(&leaf, &right, 60) == CNT_OK && values_are(0, 0, 60, 100));
    CHECK(cnt_peak(&root) == 100 && cnt_peak(&right) == 60);
    CHECK(cnt_cancel(&waiting.request));
}

Test(transfers, a_refusal_gives_the_reason_and_changes_nothing, .init = plant) {
    cnt_quota stranger = CNT_QUOTA_INIT(100);
    ticket waiting;
    CHECK(cnt_try_acquire(&leaf, 70) && cnt_try_acquire(&right, 10));
    CHECK_EQ(cnt_transfer(&leaf, &stranger, 1), CNT_INVALID);
    CHECK_EQ(cnt_transfer(&right, &left, 11), CNT_INVALID);
    CHECK_EQ(cnt_transfer(&right, &left, UINT64_MAX), CNT_INVALID);
    CHECK_EQ(cnt_transfer(&leaf, &right, 61), CNT_TOO_LARGE);
    CHECK_EQ(cnt_transfer(&leaf, &right, 51), CNT_FULL);
    ticket_acquire(&waiting, &right, 51);
    CHECK_EQ(cnt_transfer(&leaf, &right, 1), CNT_FULL);
    cnt_close(&right);
    CHECK_EQ(cnt_transfer(&leaf, &right, 1), CNT_CLOSED);
    CHECK(values_are(70, 70, 10, 80) && cnt_read(&stranger) == 0);
}

Test(transfers, units_leave_a_closed_quota_and_so_drain_it, .init = plant) {
    CHECK(cnt_try_acquire(&leaf, 50));
    cnt_close(&left);
    waiter *drain = waiter_drain(&left, HOUR);
    CHECK_EQ(cnt_transfer(&leaf, &right, 50), CNT_OK);
    CHECK_EQ(waiter_end(drain), CNT_OK);
}

Test(transfers, the_room_that_it_frees_goes_to_the_earliest_waiter, .init = plant) {
    ticket early, displaced, late;
    CHECK(cnt_try_acquire(&leaf, 70) && cnt_try_acquire(&root, 20));
    ticket_acquire(&early, &leaf, 10);      /* for the leaf's room */
    ticket_acquire(&displaced, &right, 60); /* for the root's, until the transfer takes its own */
    ticket_acquire(&late, &root, 10);
    CHECK_EQ(cnt_transfer(&leaf, &right, 10), CNT_OK);
    CHECK_EQ(early.status, CNT_OK);
    CHECK(cnt_cancel(&late.request) && cnt_cancel(&displaced.request));
}

Test(transfers, reserves_hide_neither_units_nor_room) {
    static limiter tenants[2];
    CHECK_EQ(cnt_quota_init(&root, 100000), CNT_OK);
    cnt_quota *from = child_of(&root, &tenants[0], 50000), *to = child_of(&root, &tenants[1], 1000);
    actor *holders[] = {limiter_holder(&tenants[0]), limiter_holder(&tenants[1])};
    CHECK(cnt_available(from) == 50000 && cnt_available(to) == 1000);
    CHECK(limiter_add_on(holders[0], &tenants[0], 1));
    CHECK_EQ(cnt_transfer(from, to, 2), CNT_INVALID);
    CHECK(cnt_try_acquire(from, 999));
    CHECK_EQ(cnt_transfer(from, to, 1000), CNT_OK);
    CHECK(!limiter_add_on(holders[1], &tenants[1], 1));
    actor_end(holders[0]);
    actor_end(holders[1]);
}

Test(transfers, moves_the_largest_amount) {
    CHECK(!cnt_quota_init(&root, CNT_UNLIMITED));
    cnt_quota *tenants = tenants_new(&root, 2, CNT_UNLIMITED);
    CHECK(cnt_try_acquire(&tenants[0], CNT_LIMIT_MAX));
    CHECK_EQ(cnt_transfer(&tenants[0], &tenants[1], CNT_LIMIT_MAX), CNT_OK);
    CHECK(cnt_read(&tenants[1]) == CNT_LIMIT_MAX && cnt_available(&tenants[0]) == 0);
    tenants_free(tenants, 2);
    CHECK_EQ(cnt_available(&root), CNT_LIMIT_MAX);
}

SUITE(questions);

Test(questions, available_is_the_least_room_on_the_path_and_never_wraps, .init = plant) {
    CHECK_EQ(cnt_available(&leaf), 70);
    CHECK(cnt_try_acquire(&left, 30) && cnt_available(&leaf) == 50);
    CHECK(cnt_try_acquire(&right, 60) && cnt_available(&leaf) == 10);
    CHECK(cnt_force_acquire(&right, 20) == CNT_OK && cnt_available(&leaf) == 0);
    cnt_release(&right, 80);
    cnt_close(&left);
    CHECK(cnt_available(&leaf) == 0 && cnt_available(&right) == 60);
}

Test(questions, waiting_counts_callers_requests_and_drains_at_and_below, .init = plant) {
    static cnt_quota unused;
    ticket request, drain;
    CHECK(cnt_waiting(&unused) == 0 && cnt_waiting(&root) == 0);
    CHECK(cnt_try_acquire(&leaf, 70));
    waiter *caller = waiter_acquire(&leaf, 1, HOUR);
    ticket_acquire(&request, &right, 60);
    ticket_drain(&drain, &left);
    CHECK(cnt_waiting(&leaf) == 1 && cnt_waiting(&left) == 2);
    CHECK(cnt_waiting(&right) == 1 && cnt_waiting(&root) == 3);
    cnt_release(&leaf, 70);
    CHECK_EQ(cnt_waiting(&root), 0);
    CHECK_EQ(waiter_end(caller), CNT_OK);
}
