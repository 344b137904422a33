/* A thread of low priority may stop anywhere, for any time. The others must finish or sleep. */
#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "pause.h"
#include "waiter.h"

#include <stdlib.h>
#include <string.h>

#define PAUSE_SIGNAL SIGUSR2

static counters all = COUNTERS_INIT;

static void pause_in_handler(int signo) {
    (void)signo;
    pause_here();
}

static void set_up(void) {
    struct sigaction action = {.sa_handler = pause_in_handler};
    CHECK(!sigfillset(&action.sa_mask) && !sigaction(PAUSE_SIGNAL, &action, NULL));
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
}

TestSuite(priority, .timeout = 120, .init = set_up);

static atomic_bool drawn, stop;

static void hold_one_briefly(void) {
    CHECK(cnt_try_add(&all.exact, 1) && cnt_try_sub(&all.exact, 1));
    CHECK(cnt_try_add(&all.signal, 1) && cnt_try_sub(&all.signal, 1));
    CHECK(cnt_try_acquire(&all.quota, 1));
    cnt_release(&all.quota, 1);
}

/* After the first pass it stays within its reserves, and so takes no lock until it is robbed. */
static void hold_and_give_back(void *unused) {
    (void)unused;
    do {
        hold_one_briefly();
        atomic_store_explicit(&drawn, true, memory_order_release);
    } while (!stop);
}

Test(priority, a_thief_finishes_while_an_owner_is_stopped_in_an_update) {
    stress_for_ms(200);
    for (int round = 0; round < 5 || stressing(); round++) {
        errand owner;
        drawn = stop = false;
        errand_start(&owner, hold_and_give_back, NULL);
        AWAIT(drawn);
        CHECK(!pthread_kill(owner.thread, PAUSE_SIGNAL));
        await_pause();
        CHECK(cnt_try_add(&all.exact, LIMIT - 1) && cnt_try_sub(&all.exact, LIMIT - 1));
        CHECK(cnt_try_add(&all.signal, LIMIT - 1) && cnt_try_sub(&all.signal, LIMIT - 1));
        CHECK(cnt_try_acquire(&all.quota, LIMIT - 1));
        cnt_release(&all.quota, LIMIT - 1);
        stop = true;
        end_pause();
        errand_join(&owner);
        counters_check_alone(&all);
    }
}

static void steal_from_exact(void *unused) {
    (void)unused;
    CHECK(!cnt_try_add(&all.exact, counters_too_much(&all)));
}

static void steal_from_signal(void *unused) {
    (void)unused;
    CHECK(!cnt_try_add(&all.signal, counters_too_much(&all)));
}

static void steal_from_quota(void *unused) {
    (void)unused;
    CHECK(!cnt_try_acquire(&all.quota, counters_too_much(&all)));
}

static void (*const thefts[])(void *) = {steal_from_exact, steal_from_signal, steal_from_quota};

/* It stops under the lock, before it revokes anything. A quota counts its theft only after that. */
static void pause_in_theft(void *index) {
    void (*steal)(void *) = thefts[*(size_t *)index];
    pause_at(steal == steal_from_quota ? "step" : "theft", 0);
    steal(NULL);
}

Test(priority, a_thread_sleeps_behind_a_stopped_lock_holder_and_owners_go_on) {
    for (size_t i = 0; i < COUNT_OF(thefts); i++) {
        errand holder, behind;
        counters_work(&all);
        hold_one_briefly();
        errand_start(&holder, pause_in_theft, &i);
        await_pause();
        errand_start(&behind, thefts[i], NULL);
        CHECK(errand_sleeps(&behind));
        for (int turn = 0; turn < WORK; turn++)
            hold_one_briefly();
        end_pause();
        errand_join(&holder);
        errand_join(&behind);
        counters_check_alone(&all);
    }
}

/* The limits are too tight for a reserve. */
static cnt_quota tight = CNT_QUOTA_INIT(3), nested;

static void hold_nested_briefly(void *unused) {
    (void)unused;
    CHECK(cnt_try_acquire(&nested, 1));
    cnt_release(&nested, 1);
}

static void pause_before_a_write(void *skipped) {
    pause_at("shared_write", *(int *)skipped);
    hold_nested_briefly(NULL);
}

/* An acquire and a release each mark two words. */
Test(priority, a_thread_finishes_beside_one_that_is_stopped_in_a_charge) {
    CHECK_EQ(cnt_quota_init_child(&nested, 3, &tight), CNT_OK);
    for (int skipped = 0; skipped < 4; skipped++) {
        errand stopped;
        errand_start(&stopped, pause_before_a_write, &skipped);
        await_pause();
        hold_nested_briefly(NULL);
        end_pause();
        errand_join(&stopped);
        CHECK_EQ(cnt_read(&tight), 0);
    }
}

static void pause_in_allocation(void *skipped) {
    pause_at("allocation", *(int *)skipped);
    counters_use(&all);
}

static void count_past_a_stopped_beginner(int skipped) {
    errand beginner;
    errand_start(&beginner, pause_in_allocation, &skipped);
    await_pause();
    in_thread(counters_work, &all);
    counters_check_alone(&all);
    end_pause();
    errand_join(&beginner);
    counters_check_alone(&all);
}

Test(priority, nobody_waits_for_a_thread_stopped_in_the_first_allocation) {
    count_past_a_stopped_beginner(0);
}

Test(priority, nobody_waits_for_a_thread_stopped_in_allocating_its_block) {
    count_past_a_stopped_beginner(1);
}

/* A signal that interrupts the sleep finds the waiter without the lock. */
static void stop_waiter(waiter *w, cnt_quota *quota, uint64_t n) {
    waiter_start(w, quota, n);
    CHECK(!pthread_kill(w->errand.thread, PAUSE_SIGNAL));
    await_pause();
}

Test(priority, a_stopped_waiter_does_not_hold_up_the_next) {
    static cnt_quota quota = CNT_QUOTA_INIT(2);
    waiter stopped, next;
    CHECK(cnt_try_acquire(&quota, 2));
    stop_waiter(&stopped, &quota, 1);
    waiter_start(&next, &quota, 1);
    cnt_release(&quota, 2);
    CHECK_EQ(waiter_join(&next), CNT_OK);
    end_pause();
    CHECK_EQ(waiter_join(&stopped), CNT_OK);
}

Test(priority, a_drained_quota_can_be_freed_before_the_waiters_that_it_turned_away_have_run) {
    cnt_quota *quota = malloc(sizeof *quota);
    waiter stopped;
    CHECK(quota && cnt_quota_init(quota, 1) == CNT_OK && cnt_try_acquire(quota, 1));
    stop_waiter(&stopped, quota, 1);
    cnt_close(quota);
    cnt_release(quota, 1);
    CHECK_EQ(cnt_drain(quota, CNT_FOREVER), CNT_OK);
    cnt_destroy(quota);
    explicit_bzero(quota, sizeof *quota);
    free(quota);
    end_pause();
    CHECK_EQ(waiter_join(&stopped), CNT_CLOSED);
}
