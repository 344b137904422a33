/* A thread is stopped at each step of a call that locks, or as it wakes from a wait. */
#include "cost.h"
#include "puppet.h"
#include "ticket.h"
#include "waiter.h"

#include <signal.h>

SUITE(stopped_holders);

/* Four times as many as there are shards, so some share the shard of any lock. */
enum { UNRELATED = 64, LIMIT = 1000000, MOST_STEPS_UNDER_A_SHARED_MUTEX = 16 };

static cnt_quota unrelated[UNRELATED];

static void lock_each_unrelated_quota(void) {
    for (cnt_quota *q = unrelated; q < unrelated + UNRELATED; q++) {
        ticket request;
        CHECK_EQ(cnt_quota_init(q, 0), CNT_OK);
        CHECK(cnt_set_limit(q, 1) == CNT_OK && cnt_try_acquire(q, 1));
        CHECK_EQ(cnt_acquire(q, 1, 1), CNT_TIMEOUT);
        ticket_acquire(&request, q, 1);
        cnt_release(q, 1);
        CHECK_EQ(request.status, CNT_OK);
        cnt_destroy(q);
    }
}

/* Unrelated locks share the mutex of a shard or of the runtime, but only for a few steps. */
static void check_it_delays_no_unrelated_quota(puppet *p, void (*call)(void)) {
    unsigned in_a_row = 0, under_its_own_lock = 0;
    for (bool more = puppet_run_for(p, call, 0); more; more = puppet_step(p)) {
        in_a_row = probe_a_shared_mutex_is_held() ? in_a_row + 1 : 0;
        CHECK_WITHIN(in_a_row, 0, MOST_STEPS_UNDER_A_SHARED_MUTEX);
        if (!in_a_row) {
            lock_each_unrelated_quota();
            under_its_own_lock += puppet_holds_a_lock(p);
        }
    }
    CHECK(under_its_own_lock > 0);
}

static limiter robbed;

static void steal(void) {
    cost_start();
    CHECK(limiter_add(&robbed, LIMIT));
    CHECK(cost_stop().theft > 0);
}

static void block_the_signal(void *unused) {
    sigset_t blocked;
    (void)unused;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    CHECK(!pthread_sigmask(SIG_BLOCK, &blocked, NULL));
}

Test(stopped_holders, a_thief_delays_no_unrelated_quota) {
    for (flavour kind = EXACT; kind <= QUOTA; kind++) {
        check_case("flavour", kind);
        limiter_init(&robbed, kind, LIMIT);
        actor *owner = limiter_holder(&robbed);
        puppet *thief = puppet_new();
        actor_do(owner, block_the_signal, NULL); /* so a thief that signals waits in vain */
        check_it_delays_no_unrelated_quota(thief, steal);
        puppet_free(thief);
        actor_end(owner);
        limiter_destroy(&robbed);
    }
}

Test(stopped_holders, a_pass_of_the_aggregator_delays_no_quota) {
    static cnt_eventual counters[20];
    puppet *aggregator = puppet_new();
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        cnt_add(&counters[i], 7);
    check_it_delays_no_unrelated_quota(aggregator, cnt_refresh);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        CHECK_EQ(cnt_read_fast(&counters[i]), 7);
    puppet_free(aggregator);
}

static void read_among_reserves(void) { CHECK_EQ(limiter_read(&robbed), 0); }

/* A read holds the lock and leaves the word open. The calls here are enough to be due a reserve,
 * and then a sweep, many times over. */
Test(stopped_holders, a_reserve_or_a_sweep_is_skipped_while_the_lock_is_taken) {
    limiter_init(&robbed, QUOTA, LIMIT);
    actor *owner = limiter_holder(&robbed);
    puppet *reader = puppet_new();
    CHECK(puppet_run_for(reader, read_among_reserves, 0));
    while (!puppet_holds_a_lock(reader) || probe_a_shared_mutex_is_held())
        CHECK(puppet_step(reader));
    quota_use(&robbed.quota, 1, BUSY);
    CHECK_EQ(probe_reserve(&robbed.core), 0);
    cost_start();
    quota_use(&robbed.quota, LIMIT / 2, 4 * BUSY);
    CHECK_EQ(cost_stop().barrier, 0);
    puppet_free(reader);
    limiter_draw(&robbed);
    actor_end(owner);
}

static cnt_quota door = CNT_QUOTA_INIT(2);

static void wait_at_the_door(void) { CHECK_EQ(cnt_acquire(&door, 1, CNT_FOREVER), CNT_OK); }

/* The door is full, and the puppet is its first waiter. */
static puppet *first_to_wait(uint64_t max_wait_ns) {
    puppet *first = puppet_new();
    cnt_quota_allow_barging(&door, max_wait_ns);
    CHECK(cnt_try_acquire(&door, 2));
    puppet_start(first, wait_at_the_door);
    AWAIT(probe_waiters(&door) == 1);
    puppet_stop_on_waking(first);
    return first;
}

Test(stopped_holders, callers_barge_past_a_woken_waiter_without_the_lock) {
    puppet *first = first_to_wait(HOUR);
    cnt_release(&door, 2);
    CHECK(puppet_await_stop(first));
    cost_start();
    quota_use(&door, 2, 50);
    CHECK_EQ(cost_stop().lock, 0);
    CHECK_EQ(cnt_waiting(&door), 1);
    puppet_free(first);
    CHECK_EQ(cnt_read(&door), 1);
}

Test(stopped_holders, a_woken_waiter_that_loses_its_room_is_woken_again) {
    puppet *first = first_to_wait(HOUR);
    cnt_release(&door, 1);
    CHECK(puppet_await_stop(first));
    CHECK(cnt_try_acquire(&door, 1));
    while (!puppet_holds_a_lock(first))
        CHECK(puppet_step(first));
    puppet_resume(first);
    CHECK_EQ(probe_waiters(&door), 1); /* which waits for it to unlock */
    cnt_release(&door, 1);
    CHECK(!puppet_await_stop(first));
    puppet_free(first);
}

/* If this machine is so slow that the time has passed at the release, both are handed a unit. */
Test(stopped_holders, the_waiters_behind_a_woken_one_are_served_though_it_never_runs) {
    puppet *first = first_to_wait(100 * MILLISECOND);
    waiter *second = waiter_acquire(&door, 1, CNT_FOREVER);
    cnt_release(&door, 2);
    CHECK_EQ(waiter_end(second), CNT_OK);
    CHECK_EQ(cnt_read(&door), 2);
    puppet_await_stop(first);
    puppet_free(first);
}

Test(stopped_holders, a_request_behind_a_woken_waiter_is_served_at_once) {
    puppet *first = first_to_wait(HOUR);
    ticket second;
    cnt_release(&door, 1);
    CHECK(puppet_await_stop(first));
    ticket_acquire(&second, &door, 2);
    CHECK_EQ(cnt_read(&door), 2); /* the first has been handed its unit */
    cnt_release(&door, 2);
    CHECK_EQ(second.status, CNT_OK);
    puppet_free(first);
}
