/* cnt_quota_allow_barging. An hour never passes in a test, and a nanosecond always has.
 * stopped_holders.c has the cases in which a waiter is woken and does not run. */
#include "ticket.h"
#include "usage.h"
#include "waiter.h"

SUITE(barging);

static cnt_quota q = CNT_QUOTA_INIT(10);

/* Leaves room for 4, and a waiter for 5. */
static waiter *block(cnt_quota *quota) {
    CHECK(cnt_try_acquire(quota, 6));
    return waiter_acquire(quota, 5, HOUR);
}

static void unblock(cnt_quota *quota, waiter *w) {
    cnt_release(quota, 6);
    CHECK_EQ(waiter_end(w), CNT_OK);
    cnt_release(quota, 5);
}

Test(barging, strict_order_is_the_default) {
    waiter *w = block(&q);
    CHECK(!cnt_try_acquire(&q, 1));
    cnt_release(&q, 1);
    CHECK_EQ(cnt_read(&q), 10); /* the release itself has handed the units over */
    CHECK_EQ(waiter_end(w), CNT_OK);
}

Test(barging, a_running_caller_overtakes_within_the_limit) {
    static const uint64_t waits[] = {HOUR, CNT_FOREVER - 1, CNT_FOREVER};
    for (size_t i = 0; i < COUNT_OF(waits); i++) {
        cnt_request request;
        cnt_quota_allow_barging(&q, waits[i]);
        waiter *w = block(&q);
        quota_check_room(&q, 4);
        CHECK_EQ(cnt_acquire(&q, 2, HOUR), CNT_OK);
        CHECK_EQ(cnt_acquire_async(&q, 2, &request, never_called, NULL), CNT_OK);
        cnt_release(&q, 4);
        unblock(&q, w);
    }
}

Test(barging, order_is_strict_once_the_first_has_waited_long_enough) {
    cnt_quota_allow_barging(&q, MILLISECOND);
    waiter *w = block(&q);
    nap_ns(2 * MILLISECOND);
    CHECK(!cnt_try_acquire(&q, 1));
    cnt_release(&q, 1);
    CHECK_EQ(cnt_read(&q), 10);
    CHECK_EQ(waiter_end(w), CNT_OK);
}

Test(barging, a_time_of_0_restores_strict_order_for_those_that_wait) {
    cnt_quota_allow_barging(&q, HOUR);
    waiter *w = block(&q);
    cnt_quota_allow_barging(&q, 0);
    CHECK(!cnt_try_acquire(&q, 1));
    unblock(&q, w);
}

Test(barging, a_waiter_from_before_it_was_allowed_is_not_overtaken) {
    waiter *w = block(&q);
    cnt_quota_allow_barging(&q, HOUR);
    CHECK(!cnt_try_acquire(&q, 1));
    unblock(&q, w);
}

Test(barging, a_destroy_ends_it) {
    cnt_quota_allow_barging(&q, HOUR);
    cnt_destroy(&q);
    waiter *w = block(&q);
    CHECK(!cnt_try_acquire(&q, 1));
    unblock(&q, w);
}

Test(barging, the_level_that_is_full_decides) {
    for (unsigned bits = 0; bits < 8; bits++) {
        bool at_root = bits & 1, at_child = bits & 2, root_is_full = bits & 4;
        check_case("case", bits);
        cnt_quota *root = quota_new(NULL, root_is_full ? 10 : 100);
        cnt_quota *child = quota_new(root, root_is_full ? 100 : 10);
        cnt_quota_allow_barging(root, at_root ? HOUR : 0);
        cnt_quota_allow_barging(child, at_child ? HOUR : 0);
        waiter *w = block(child);
        if (root_is_full ? at_root : at_child)
            quota_check_room(child, 4);
        else
            CHECK(!cnt_try_acquire(child, 1));
        unblock(child, w);
        quota_free(child);
        quota_free(root);
    }
}

Test(barging, requests_are_overtaken_but_answered_by_the_release_that_makes_room) {
    ticket first, second;
    cnt_quota_allow_barging(&q, HOUR);
    CHECK(cnt_try_acquire(&q, 6));
    ticket_acquire(&first, &q, 5);
    ticket_acquire(&second, &q, 5);
    quota_check_room(&q, 4);
    cnt_release(&q, 1);
    CHECK(first.status == CNT_OK && second.status == CNT_PENDING);
    cnt_release(&q, 5);
    CHECK_EQ(second.status, CNT_OK);
}

Test(barging, a_close_and_a_drain_reach_the_waiters) {
    cnt_quota_allow_barging(&q, HOUR);
    waiter *w = block(&q), *drain = waiter_drain(&q, HOUR);
    cnt_close(&q);
    CHECK_EQ(waiter_end(w), CNT_CLOSED);
    CHECK(!cnt_try_acquire(&q, 1));
    cnt_release(&q, 6);
    CHECK_EQ(waiter_end(drain), CNT_OK);
}

/* Hand over hand, this thread lets go only when it is refused. */
static void check_a_large_waiter_is_served(cnt_quota *waited_for, cnt_quota *used) {
    CHECK(cnt_try_acquire(used, 1));
    waiter *w = waiter_acquire(waited_for, 10, CNT_FOREVER);
    while (cnt_try_acquire(used, 1))
        cnt_release(used, 1);
    cnt_release(used, 1);
    CHECK_EQ(waiter_end(w), CNT_OK);
    cnt_release(waited_for, 10);
}

Test(barging, no_waiter_starves) {
    cnt_quota *tenants = tenants_new(&q, 2, 10);
    cnt_quota_allow_barging(&q, 5 * MILLISECOND);
    cnt_quota_allow_barging(&tenants[0], 2 * MILLISECOND);
    check_a_large_waiter_is_served(&q, &q);
    check_a_large_waiter_is_served(&tenants[0], &tenants[0]);
    check_a_large_waiter_is_served(&tenants[0], &tenants[1]);
    check_a_large_waiter_is_served(&tenants[1], &tenants[1]);
    tenants_free(tenants, 2);
}

static cnt_quota *doors;
static uint64_t visits; /* guarded by all ten units */
static _Atomic(uint64_t) expected_visits;

static void crowd_the_doors(int id) {
    cnt_quota *door = id % 3 == 2 ? &q : &doors[id % 3];
    uint64_t n = id % 2 ? 10 : 5;
    do {
        cnt_status status = cnt_acquire(door, n, id < 6 ? CNT_FOREVER : 20000);
        CHECK(status == CNT_OK || (id >= 6 && status == CNT_TIMEOUT));
        if (status == CNT_OK && n == 10) {
            visits++;
            atomic_fetch_add_explicit(&expected_visits, 1, memory_order_relaxed);
        }
        if (status == CNT_OK)
            cnt_release(door, n);
    } while (stressing());
}

/* With a time that never passes, only the wake-ups themselves can end a round. */
Test(barging, a_crowd_loses_no_wake_up_and_no_unit) {
    static const uint64_t waits[] = {CNT_FOREVER, MILLISECOND, 20000};
    doors = tenants_new(&q, 2, 10);
    for (size_t round = 0; round < 8 * COUNT_OF(waits); round++) {
        cnt_quota_allow_barging(&q, waits[round % COUNT_OF(waits)]);
        cnt_quota_allow_barging(&doors[0], waits[round % COUNT_OF(waits)]);
        stress_for_ms(4);
        crew_run(8, crowd_the_doors);
        CHECK(cnt_read(&q) == 0 && cnt_waiting(&q) == 0);
        CHECK_EQ(visits, expected_visits);
    }
    tenants_free(doors, 2);
}
