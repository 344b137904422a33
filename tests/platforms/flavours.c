/* Every flavour, with threads, on any platform. A broken wait shows as the runner's time-out. */
#include <stdatomic.h>
#include <string.h>

static atomic_uint thefts_made;
#define CNT_IMPL_EVENT(name) (void)(strcmp(#name, "theft") != 0 || thefts_made++)
#ifdef FORCE_THEFTS
#include "../support/force_thefts.h"
#endif
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include "system.h"

#ifndef WITH_SIGNALS
#define WITH_SIGNALS CNT_HAS_SIGNAL
#endif

enum { THREADS = 4, ROUNDS = 20000, MILLISECOND = 1000000 };
#define BIG (INT64_C(5) << 32)

static gate arrived = GATE_INIT, may_leave = GATE_INIT;

/* Runs a function on several threads, and `meanwhile`, if there is one, on this. */
static void in_parallel(system_result(SYSTEM_CALLBACK *run)(void *), void *argument,
                        void (*meanwhile)(void)) {
    system_thread threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        threads[i] = start(run, argument);
    if (meanwhile)
        meanwhile();
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
}

#include "flavours/sums.h"

#include "flavours/limits.h"

#include "flavours/metrics.h"

/* Life cycle ----------------------------------------------------------------------------------- */

static system_key late_key;
static atomic_int late_calls;

/* Asks to be called again, in as many rounds of destructors as the system makes. */
static void SYSTEM_CALLBACK count_late(void *counter) {
    cnt_add((cnt_stat *)counter, BIG);
    EXPECT(cnt_try_acquire(&quota, 1));
    late_calls++;
#ifndef _WIN32
    set_key(late_key, counter);
#endif
}

THREAD(count_now_and_at_exit) {
    cnt_add((cnt_stat *)data, BIG);
    set_key(late_key, data);
    return 0;
}

static void thread_destructors_can_count(void) {
    static cnt_stat late;
    quota_reset(BIG);
    create_key(&late_key, count_late);
    for (int wave = 0; wave < 10; wave++)
        in_parallel(count_now_and_at_exit, &late, NULL);
    EXPECT(late_calls >= 10 * THREADS);
    EXPECT(cnt_read(&late) == (10 * THREADS + late_calls) * BIG);
    expect_room_for_all_but(&quota_limit, (uint64_t)late_calls);
}

#if WITH_SIGNALS
static void a_signal_is_taken_only_if_it_is_free(void) {
    EXPECT(signal(SIGUSR2, SIG_IGN) != SIG_ERR);
    EXPECT(cnt_signal_install(SIGUSR2) == CNT_BUSY);
    EXPECT(cnt_signal_install(SIGUSR1) == CNT_OK);
    EXPECT(raise(SIGUSR1) == 0 && raise(SIGUSR1) == 0);
}
#endif

#if WITH_SIGNALS && defined(PTHREAD_CANCEL_DISABLE)
static void a_cancelled_waiter_leaves_the_queue(void) {
    system_thread waiter = start_waiter();
    EXPECT(pthread_cancel(waiter) == 0);
    join(waiter);
    expect_room_for_all_but(&quota_limit, 1);
}
#endif

#ifndef _WIN32
static void a_forked_child_gets_the_reserves_of_other_threads(void) {
    for (limit *const *l = limits; *l; l++) {
        system_thread sleeper = start_sleeper(*l);
        int status;
        pid_t forked = fork();
        if (forked == 0) {
            expect_room_for_all_but(*l, 1);
            _Exit(0);
        }
        EXPECT(forked > 0 && waitpid(forked, &status, 0) == forked && status == 0);
        end_sleeper(sleeper);
    }
}
#endif

#if CNT_HAS_POOL
static void a_pool_gets_back_the_units_of_a_dead_process(void) {
    int shared = CNT_IMPL_MAP_FLAGS ^ MAP_PRIVATE ^ MAP_SHARED; /* strict C11 hides MAP_ANONYMOUS */
    cnt_pool *pool = mmap(NULL, sizeof *pool, PROT_READ | PROT_WRITE, shared, -1, 0);
    cnt_seat seat;
    int status;
    EXPECT(pool != MAP_FAILED && cnt_pool_init(pool, 3 * BIG) == CNT_OK);
    pid_t forked = fork();
    EXPECT(cnt_pool_join(pool, &seat) == CNT_OK && cnt_try_acquire(&seat, BIG));
    /* A 32-bit kernel may change the inode of a pidfd, so that is no identity there. */
    EXPECT(sizeof(long) == 8 || (seat.identity >> 23 & 3) != 1);
    if (forked == 0)
        _Exit(0);
    EXPECT(forked > 0 && waitpid(forked, &status, 0) == forked && status == 0);
    EXPECT(cnt_read(pool) == 2 * BIG && cnt_pool_reap(pool) == CNT_OK);
    EXPECT(cnt_try_acquire(&seat, 2 * BIG) && !cnt_try_acquire(&seat, 1));
    cnt_seat_leave(&seat);
    EXPECT(cnt_read(pool) == 0);
}
#endif

int main(void) {
#if WITH_SIGNALS
    RUN(a_signal_is_taken_only_if_it_is_free);
#endif
    RUN(sums_are_exact_past_32_bits_as_threads_come_and_go);
    RUN(aggregator_publishes_each_period_and_stops_at_once);
    RUN(limits_get_back_the_reserves_of_ended_threads);
    RUN(exact_limits_steal_a_sleeping_threads_reserve);
    RUN(exact_limits_grant_what_fits_while_owners_run);
    RUN(racing_threads_fill_a_limit_and_never_pass_it);
    RUN(a_parent_quota_makes_waiters_take_turns);
    RUN(a_wait_lasts_as_long_as_its_timeout);
    RUN(closing_wakes_a_waiter_and_its_release_ends_a_drain);
    RUN(metrics_are_exported_past_32_bits);
    RUN(families_and_log_histograms_are_scraped_from_a_registry);
    RUN(thread_destructors_can_count);
    RUN(storage_grows_with_the_number_of_counters);
#if WITH_SIGNALS && defined(PTHREAD_CANCEL_DISABLE)
    RUN(a_cancelled_waiter_leaves_the_queue);
#endif
#ifndef _WIN32
    RUN(a_forked_child_gets_the_reserves_of_other_threads);
#endif
#if CNT_HAS_POOL
    RUN(a_pool_gets_back_the_units_of_a_dead_process);
#endif
    puts("finished");
    return 0;
}
