/* Workers that are killed at random while they race, beside a survivor that counts for itself. */
#include "dice.h"
#include "fixture.h"

#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <time.h>

SUITE(kills);

#ifdef SANITIZED
enum { KILLS = 60 }; /* a fork is slow there */
#else
enum { KILLS = 2100 };
#endif
enum { WORKERS = 3, LIMIT = 100 };

static void change_at_random(cnt_seat *s, uint64_t *dice, uint64_t *held) {
    uint64_t n = dice_below(dice, dice_below(dice, 4) ? 4 : LIMIT / 2);
    if (dice_below(dice, 2)) {
        n = n < *held ? n : *held;
        cnt_release(s, n);
        *held -= n;
    } else if (cnt_try_acquire(s, n)) {
        *held += n;
    }
    CHECK_EQ(cnt_seat_held(s), *held);
}

/* Each worker sets a timer that kills it, wherever it then is. So the kills fall within its work
 * even on a loaded machine, where the parent would seldom run at the same time. With two seats
 * a worker needs the lock often, even while it runs alone. */
static void work_until_killed(int seed) {
    uint64_t dice = (uint64_t)seed, held = 0, second_held = 0;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    const struct itimerspec fuse = {.it_value.tv_nsec = 1 + (long)dice_below(&dice, 400000)};
    timer_t timer;
    cnt_seat first, second;
    CHECK_EQ(cnt_pool_join(pool, &first), CNT_OK);
    CHECK_EQ(cnt_pool_join(pool, &second), CNT_OK);
    CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer) && !timer_settime(timer, 0, &fuse, NULL));
    for (;;) {
        uint64_t roll = dice_below(&dice, 10000);
        change_at_random(&first, &dice, &held);
        change_at_random(&second, &dice, &second_held);
        if (roll == 0) {
            cnt_seat_leave(&first);
            CHECK_EQ(cnt_pool_join(pool, &first), CNT_OK);
            held = 0;
        } else if (roll == 1) {
            CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
        } else if (roll == 2) {
            CHECK_EQ(cnt_set_limit(pool, LIMIT / 2 + dice_below(&dice, LIMIT / 2)), CNT_OK);
        }
    }
}

#ifdef SANITIZED
static pid_t victims[WORKERS];
static void victim_start(int i, int seed) { victims[i] = worker_start(work_until_killed, seed); }
static void victim_await(int i) { worker_await_kill(victims[i]); }
#else
/* The page faults after a fork would be most of this test's time. So a victim is a process that
 * borrows our memory, and the errno of a thread which sleeps until it is dead. */
static struct victim {
    actor *lender;
    int seed;
    _Alignas(16) char stack[1 << 17];
} victims[WORKERS];

static int run_victim(void *victim) {
    CHECK(!prctl(PR_SET_PDEATHSIG, SIGKILL));
    work_until_killed(((struct victim *)victim)->seed);
    return 1;
}

static void lend_a_thread(void *victim) {
    char *top = (char *)((struct victim *)victim + 1);
    pid_t worker = clone(run_victim, top, CLONE_VM | CLONE_VFORK | SIGCHLD, victim);
    CHECK(worker > 0);
    worker_await_kill(worker);
}

static void victim_start(int i, int seed) {
    if (!victims[i].lender)
        victims[i].lender = actor_start();
    victims[i].seed = seed;
    actor_post(victims[i].lender, lend_a_thread, &victims[i]);
}

static void victim_await(int i) { actor_wait(victims[i].lender); }
#endif

Test(kills, thousands_of_random_kills_lose_no_unit_and_make_none) {
    uint64_t dice = 1, held = 0;
    int locks_left = 0;
    pool_make(LIMIT);
    join_pool();
    for (int kills = 0; kills < rounds(KILLS); kills += WORKERS) {
        check_case("kills", (uint64_t)kills);
        for (int i = 0; i < WORKERS; i++)
            victim_start(i, kills + i);
        for (int i = 0; i < WORKERS; i++) {
            for (int turn = 0; turn < 20; turn++)
                change_at_random(&seat, &dice, &held);
            CHECK(held <= cnt_read(pool) && cnt_read(pool) <= LIMIT);
            victim_await(i);
        }
        locks_left += pool->lock != 0;
        check_reaping_leaves(held);
        audit(held);
        held = 0;
    }
    CHECK(locks_left > 0 || KILLS < 1000); /* about one round in thirty ends so */
}

Test(kills, a_dead_workers_units_come_back_to_a_caller_that_is_refused) {
    pool_make(10);
    join_pool();
    pid_t worker = worker_start_until_stop(hold_and_stop, 10);
    CHECK(!cnt_try_acquire(&seat, 1)); /* which has just looked for the dead */
    worker_kill(worker);
    CHECK_EQ(cnt_read(pool), 10);
    nap_ns(300 * MILLISECOND);
    CHECK(cnt_try_acquire(&seat, 10));
    audit(10);
}
