/* cnt_acquire: order, wake-ups, time-outs and resizing. */
#include "dice.h"
#include "waiter.h"

#include <sched.h>
#include <signal.h>

SUITE(waiting);

static limiter l;
static cnt_quota *const q = &l.quota;

static void start_with(uint64_t limit, uint64_t held) {
    limiter_init(&l, QUOTA, limit);
    CHECK_EQ(cnt_acquire(q, held, 0), CNT_OK);
}

Test(waiting, does_not_wait_if_the_answer_is_known) {
    start_with(10, 4);
    CHECK_EQ(cnt_acquire(q, 6, CNT_FOREVER), CNT_OK);
    CHECK_EQ(cnt_acquire(q, 0, CNT_FOREVER), CNT_OK);
    CHECK_EQ(cnt_acquire(q, 1, 0), CNT_TIMEOUT);
    CHECK_EQ(cnt_acquire(q, 11, CNT_FOREVER), CNT_TOO_LARGE);
    CHECK_EQ(cnt_acquire(q, UINT64_MAX, CNT_FOREVER), CNT_TOO_LARGE);
    CHECK_EQ(cnt_read(q), 10);
}

Test(waiting, times_out_no_sooner_than_asked_and_holds_nothing) {
    start_with(10, 6);
    uint64_t start = now_ns();
    CHECK_EQ(waiter_end(waiter_acquire(q, 5, 10 * MILLISECOND)), CNT_TIMEOUT);
    CHECK(now_ns() - start >= 10 * MILLISECOND);
    CHECK_EQ(cnt_acquire(q, 5, 1), CNT_TIMEOUT);
    limiter_fill(&l, 4);
}

Test(waiting, a_huge_time_out_does_not_wrap) {
    static const uint64_t timeouts[] = {HOUR, INT64_MAX, CNT_FOREVER - 1, CNT_FOREVER};
    start_with(1, 1);
    for (size_t i = 0; i < COUNT_OF(timeouts); i++) {
        waiter *w = waiter_acquire(q, 1, timeouts[i]);
        cnt_release(q, 1);
        CHECK_EQ(waiter_end(w), CNT_OK);
    }
}

Test(waiting, serves_first_come_first) {
    waiter *line[6];
    start_with(1, 1);
    for (size_t i = 0; i < COUNT_OF(line); i++)
        line[i] = waiter_acquire(q, 1, CNT_FOREVER);
    for (size_t i = 0; i < COUNT_OF(line); i++) {
        cnt_release(q, 1);
        CHECK(!cnt_try_acquire(q, 1));
        CHECK_EQ(waiter_end(line[i]), CNT_OK);
        CHECK_EQ(probe_waiters(q), COUNT_OF(line) - i - 1);
    }
}

Test(waiting, small_requests_do_not_pass_a_large_one) {
    start_with(100, 50);
    waiter *large = waiter_acquire(q, 100, CNT_FOREVER), *small = waiter_acquire(q, 1, CNT_FOREVER);
    for (int i = 0; i < 50; i++) {
        CHECK_EQ(probe_waiters(q), 2);
        CHECK(!cnt_try_acquire(q, 1) && cnt_try_acquire(q, 0));
        CHECK_EQ(cnt_quota_try_explain(q, 1, NULL), CNT_FULL);
        cnt_release(q, 1);
    }
    CHECK_EQ(waiter_end(large), CNT_OK);
    CHECK_EQ(cnt_read(q), 100);
    cnt_release(q, 100);
    CHECK_EQ(waiter_end(small), CNT_OK);
    limiter_fill(&l, 99);
}

Test(waiting, one_release_serves_all_who_fit) {
    start_with(10, 10);
    waiter *a = waiter_acquire(q, 3, HOUR), *b = waiter_acquire(q, 4, HOUR);
    waiter *c = waiter_acquire(q, 4, HOUR);
    cnt_release(q, 10);
    CHECK_EQ(waiter_end(a), CNT_OK);
    CHECK_EQ(waiter_end(b), CNT_OK);
    CHECK_EQ(cnt_read(q), 7);
    cnt_release(q, 1);
    CHECK_EQ(waiter_end(c), CNT_OK);
}

Test(waiting, a_release_by_a_thread_that_had_a_reserve_wakes_the_waiter) {
    start_with(1000, 0);
    actor *holder = limiter_holder(&l);
    CHECK(limiter_add_on(holder, &l, 2));
    waiter *w = waiter_acquire(q, 1000, CNT_FOREVER);
    CHECK(!limiter_add_on(holder, &l, 1));
    limiter_sub_on(holder, &l, 1);
    limiter_sub_on(holder, &l, 1);
    CHECK_EQ(waiter_end(w), CNT_OK);
    actor_end(holder);
}

Test(waiting, a_waiter_that_times_out_lets_those_behind_go_on) {
    start_with(10, 5);
    waiter *large = waiter_acquire(q, 10, 30 * MILLISECOND), *small = waiter_acquire(q, 2, HOUR);
    CHECK_EQ(waiter_end(small), CNT_OK);
    CHECK_EQ(waiter_end(large), CNT_TIMEOUT);
    limiter_fill(&l, 3);
}

Test(waiting, a_time_out_in_the_middle_keeps_the_order) {
    start_with(2, 2);
    waiter *first = waiter_acquire(q, 2, HOUR);
    CHECK_EQ(cnt_acquire(q, 1, MILLISECOND), CNT_TIMEOUT);
    waiter *last = waiter_acquire(q, 1, HOUR);
    cnt_release(q, 1);
    CHECK(!cnt_try_acquire(q, 1));
    cnt_release(q, 1);
    CHECK_EQ(waiter_end(first), CNT_OK);
    cnt_release(q, 1);
    CHECK_EQ(waiter_end(last), CNT_OK);
}

Test(waiting, a_raised_limit_serves_waiters) {
    start_with(10, 10);
    waiter *a = waiter_acquire(q, 5, HOUR), *b = waiter_acquire(q, 5, HOUR);
    CHECK_EQ(cnt_set_limit(q, 19), CNT_OK);
    CHECK_EQ(waiter_end(a), CNT_OK);
    CHECK_EQ(cnt_read(q), 15);
    CHECK_EQ(cnt_set_limit(q, 20), CNT_OK);
    CHECK_EQ(waiter_end(b), CNT_OK);
}

Test(waiting, a_lowered_limit_turns_away_waiters_anywhere_in_the_queue) {
    start_with(10, 10);
    waiter *small = waiter_acquire(q, 2, HOUR), *large = waiter_acquire(q, 8, HOUR);
    CHECK_EQ(cnt_set_limit(q, 5), CNT_OK);
    CHECK_EQ(waiter_end(large), CNT_TOO_LARGE);
    cnt_release(q, 6);
    CHECK_EQ(probe_waiters(q), 1);
    cnt_release(q, 1);
    CHECK_EQ(waiter_end(small), CNT_OK);
    CHECK_EQ(cnt_read(q), 5);
}

/* There are more of these than the library has locks, so some share a queue. */
Test(waiting, unrelated_quotas_do_not_hold_each_other_up) {
    static cnt_quota quotas[40];
    waiter *waiters[COUNT_OF(quotas)];
    for (size_t i = 0; i < COUNT_OF(quotas); i++) {
        cnt_quota_init(&quotas[i], 1);
        CHECK(cnt_try_acquire(&quotas[i], 1));
        waiters[i] = waiter_acquire(&quotas[i], 1, HOUR);
    }
    for (size_t i = COUNT_OF(quotas); i--;) {
        cnt_release(&quotas[i], 1);
        CHECK_EQ(waiter_end(waiters[i]), CNT_OK);
    }
}

static pthread_t sleeper;

static void do_nothing(int signo) { (void)signo; }

static void interrupt_then_release(int id) {
    (void)id;
    AWAIT(probe_waiters(q));
    CHECK(!pthread_kill(sleeper, SIGUSR2));
    nap_ns(2 * MILLISECOND);
    CHECK_EQ(probe_waiters(q), 1);
    cnt_release(q, 1);
}

Test(waiting, a_signal_does_not_end_the_wait) {
    const struct sigaction without_restart = {.sa_handler = do_nothing};
    CHECK(!sigaction(SIGUSR2, &without_restart, NULL));
    start_with(1, 1);
    sleeper = pthread_self();
    crew *interrupter = crew_start(1, interrupt_then_release);
    CHECK_EQ(cnt_acquire(q, 1, HOUR), CNT_OK);
    crew_join(interrupter);
}

static limiter children[2];
static cnt_quota *targets[3];
static uint64_t most;
static _Atomic uint64_t inside;

/* A lost wake-up leaves a thread that waits without end asleep, and the test times out. */
static void queue_up(int id) {
    cnt_quota *target = targets[id % 3];
    uint64_t dice = (uint64_t)id;
    probe_yield_every(id % 2 ? 5 : 0);
    do {
        uint64_t n = 1 + dice_below(&dice, dice_below(&dice, 3) ? 1 : cnt_limit(target));
        uint64_t timeout = id < 4 ? CNT_FOREVER : dice_below(&dice, 50000);
        cnt_status status = cnt_acquire(target, n, timeout);
        CHECK(status == CNT_OK || (status == CNT_TIMEOUT && id >= 4));
        if (status == CNT_OK) {
            CHECK(atomic_fetch_add_explicit(&inside, n, memory_order_relaxed) + n <= most);
            if (!dice_below(&dice, 4))
                sched_yield();
            atomic_fetch_sub_explicit(&inside, n, memory_order_relaxed);
            cnt_release(target, n);
        }
    } while (stressing());
}

static void check_no_wake_up_is_lost(uint64_t limit, bool nested) {
    start_with(most = limit, 0);
    targets[0] = q;
    targets[1] = nested ? child_of(q, &children[0], limit / 2) : q;
    targets[2] = nested ? child_of(q, &children[1], limit) : q;
    stress_for_ms(40);
    crew_run(6, queue_up);
    CHECK_EQ(probe_waiters(q), 0);
    limiter_fill(&l, limit);
}

Test(waiting, loses_no_wake_up_with_a_limit_of_one) { check_no_wake_up_is_lost(1, false); }
Test(waiting, loses_no_wake_up_among_reserves) { check_no_wake_up_is_lost(200, false); }
Test(waiting, loses_no_wake_up_in_a_tree) { check_no_wake_up_is_lost(200, true); }
