#include "forking.h"

counters all = COUNTERS_INIT;
cnt_quota parent = CNT_QUOTA_INIT(10), child;

void forking_set_up(void) {
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK_EQ(cnt_quota_init_child(&child, 10, &parent), CNT_OK);
}

void start_aggregator(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_aggregator_start(MILLISECOND / 10), CNT_OK);
}

void await_publication(void *unused) {
    (void)unused;
    counters_work(&all);
    AWAIT(cnt_read_fast(&all.eventual) == cnt_read(&all.eventual) &&
          cnt_read_fast(&all.draining) == cnt_read(&all.draining));
}

void start_aggregator_fully(void) {
    start_aggregator(NULL);
    await_publication(NULL);
}

void carry_on(void *unused) {
    (void)unused;
    counters_check_alone(&all);
    start_aggregator(NULL);
    actor *owner = actor_start();
    actor_do(owner, counters_work, &all);
    await_publication(NULL);
    actor_do(owner, counters_check_room, &all);
    actor_end(owner);
    counters_check_alone(&all);
}

void release_four(void *unused) {
    (void)unused;
    cnt_release(&child, 4);
}

void check_no_waiters(void *unused) {
    waiter next;
    (void)unused;
    CHECK_EQ(cnt_read(&parent), 0);
    CHECK(cnt_try_acquire(&child, 10));
    waiter_start(&next, &parent, 3);
    cnt_release(&child, 10);
    CHECK_EQ(waiter_join(&next), CNT_OK);
    CHECK_EQ(cnt_read(&parent), 3);
}

void pass_the_queue(void *unused) {
    CHECK(cnt_try_acquire(&child, 1));
    cnt_release(&child, 5);
    check_no_waiters(unused);
}

void fork_with_waiters(void (*call)(void *)) {
    waiter drainer, below, above;
    CHECK(cnt_try_acquire(&child, 4));
    waiter_start(&drainer, &child, DRAIN);
    waiter_start(&above, &parent, 7);
    waiter_start(&below, &child, 2);
    CHECK(!cnt_try_acquire(&child, 1));
    in_child(call, NULL);
    release_four(NULL);
    CHECK_EQ(waiter_join(&above), CNT_OK);
    CHECK_EQ(waiter_join(&below), CNT_OK);
    cnt_release(&child, 2);
    cnt_release(&parent, 7);
    CHECK_EQ(waiter_join(&drainer), CNT_OK);
}
