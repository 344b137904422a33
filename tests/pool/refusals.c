/* A refused caller checks a few holders for death, and the callers after it check the rest. */
#include "fixture.h"

#include <sys/syscall.h>

SUITE(refusals);

enum { BATCH = 16, HOLDERS = 2 * BATCH + 5, TURNS = 3 };

static pid_t holders[HOLDERS];
static bool counting;
static int probes, probes_of[HOLDERS];

/* The linker's --wrap brings cnt's system calls here. Each probe begins with a pidfd_open. */
long real_syscall(long number, ...) __asm__("__real_syscall");
long counted_syscall(long number, long a, long b, long c, long d, long e,
                     long f) __asm__("__wrap_syscall");
long counted_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (counting && number == SYS_pidfd_open) {
        probes++;
        for (size_t i = 0; i < HOLDERS; i++)
            probes_of[i] += holders[i] == a;
    }
    return real_syscall(number, a, b, c, d, e, f);
}

/* Holder i has seat i, and one unit. We have the next seat. */
static void fill_the_pool(void) {
    pool_make(HOLDERS);
    for (size_t i = 0; i < HOLDERS; i++)
        holders[i] = worker_start_until_stop(hold_and_stop, 1);
    join_pool();
}

static void make_a_round_due(void) { pool->reaped_at = now_ns() - 1000 * MILLISECOND; }

/* Returns the number of processes that it probed. */
static int be_refused(cnt_seat *by) {
    probes = 0;
    counting = true;
    CHECK(!cnt_try_acquire(by, cnt_limit(pool) + 1));
    counting = false;
    CHECK(probes <= BATCH);
    return probes;
}

static void go_through_a_round(cnt_seat *by) {
    make_a_round_due();
    for (int turn = 0; turn < TURNS; turn++)
        be_refused(by);
}

Test(refusals, each_probes_16_holders_at_most_and_a_round_probes_each_once) {
    fill_the_pool();
    for (int round = 1; round <= 2; round++) {
        go_through_a_round(&seat);
        for (size_t i = 0; i < HOLDERS; i++)
            CHECK_EQ(probes_of[i], round);
    }
}

Test(refusals, none_probes_between_two_rounds) {
    fill_the_pool();
    go_through_a_round(&seat);
    uint64_t ended = pool->reaped_at;
    CHECK(!be_refused(&seat) || pool->reaped_at - ended >= 250 * MILLISECOND);
}

Test(refusals, seats_that_hold_nothing_cost_no_probe) {
    pool_make(1);
    for (size_t i = 0; i < BATCH; i++)
        holders[i] = worker_start_until_stop(hold_and_stop, 0);
    worker_kill(worker_start_until_stop(hold_and_stop, 1));
    join_pool();
    make_a_round_due();
    CHECK_EQ(be_refused(&seat), 1);
    CHECK_EQ(cnt_read(pool), 0);
}

Test(refusals, a_round_finds_every_dead_holder_although_each_turn_is_a_new_seats) {
    uint64_t living = HOLDERS;
    fill_the_pool();
    for (size_t i = 0; i < HOLDERS; i += 3, living--)
        worker_kill(holders[i]);
    make_a_round_due();
    for (int turn = 0; turn < TURNS; turn++) {
        cnt_seat_leave(&seat);
        join_pool();
        be_refused(&seat);
    }
    CHECK_EQ(cnt_read(pool), living);
    CHECK(cnt_try_acquire(&seat, HOLDERS - living));
}

/* An older release never writes the cursor, and one that died in its turn has not moved it. */
Test(refusals, two_rounds_find_the_dead_wherever_the_cursor_is) {
    static const uint64_t cursors[] = {1, BATCH, HOLDERS, CNT_POOL_SEATS - 1, UINT64_MAX};
    fill_the_pool();
    for (size_t i = 0; i < COUNT_OF(cursors); i++) {
        worker_kill(holders[i]);
        pool->reap_from[0] = cursors[i];
        go_through_a_round(&seat);
        go_through_a_round(&seat);
        CHECK_EQ(cnt_read(pool), HOLDERS - i - 1);
    }
}

/* Only /proc shows an exec. The caller that can read it is refused once in each round. */
Test(refusals, a_caller_without_proc_skips_no_holder_for_one_that_has_it) {
    cnt_seat without_proc;
    fill_the_pool();
    CHECK_EQ(cnt_set_limit(pool, HOLDERS + 1), CNT_OK);
    worker_start_until_stop(hold_and_exec, 1);
    CHECK_EQ(cnt_pool_join(pool, &without_proc), CNT_OK);
    for (int turn = 0; turn < TURNS; turn++) {
        make_a_round_due();
        be_refused(&seat);
        struct rlimit usual = run_out_of_files();
        for (int left = TURNS, probed = BATCH; left && probed == BATCH; left--) {
            make_a_round_due();
            probed = be_refused(&without_proc);
        }
        CHECK(!setrlimit(RLIMIT_NOFILE, &usual));
    }
    CHECK_EQ(cnt_read(pool), HOLDERS);
}
