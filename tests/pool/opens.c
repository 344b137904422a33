/* cnt_pool_open. This program's cnt calls step_to before each atomic operation, so an opener can be
 * stopped at any of them. */
#include "fixture.h"

#include <signal.h>
#include <stdatomic.h>
#include <string.h>

SUITE(opens);

enum { FIRST_LIMIT = 20, SECOND_LIMIT = 10, LATER_LIMIT = 7 };

static int steps_to_go; /* in an opener that is to stop; otherwise 0 */

/* One account is like another, so only the steps at the pool's head and at its last account count.
 */
void step_to(const void *word);
void step_to(const void *word) {
    size_t offset = (uintptr_t)word - (uintptr_t)pool;
    bool counts = offset < offsetof(cnt_pool, accounts) ||
                  offset == offsetof(cnt_pool, accounts[CNT_POOL_SEATS - 1].owner);
    if (steps_to_go && counts && !--steps_to_go)
        stop_here();
}

static void zero_the_pool(void) {
    pool_make(0);
    memset(pool, 0, sizeof *pool);
}

static bool *opener_returned;

static void open_until_step(int step) {
    steps_to_go = step;
    CHECK_EQ(cnt_pool_open(pool, FIRST_LIMIT), CNT_OK);
    if (steps_to_go) {
        *opener_returned = true;
        stop_here();
    }
}

/* Calls the test with an opener that is stopped before its first step, then with one that is
 * stopped before its second, and so on. */
static void at_each_step(void (*test)(pid_t opener)) {
    int locked_steps = 0;
    pool_make(0);
    opener_returned = shared_memory(sizeof(bool));
    for (int step = 1; !*opener_returned; step++) {
        check_case("step", (uint64_t)step);
        zero_the_pool();
        pid_t opener = worker_start_until_stop(open_until_step, step);
        locked_steps += pool->lock != 0;
        test(opener);
    }
    CHECK(locked_steps > 10);
}

static void check_that_the_next_opens(void) {
    uint64_t limit = cnt_pool_check(pool) == CNT_OK ? FIRST_LIMIT : SECOND_LIMIT;
    CHECK_EQ(cnt_pool_open(pool, SECOND_LIMIT), CNT_OK);
    CHECK_EQ(cnt_limit(pool), limit);
    join_pool();
    audit(0);
}

static void kill_and_open(pid_t opener) {
    worker_kill(opener);
    check_that_the_next_opens();
}

Test(opens, an_opener_that_is_killed_at_any_step_leaves_what_the_next_can_open) {
    at_each_step(kill_and_open);
}

static void reboot_and_open(pid_t opener) {
    const uint64_t other_boot = UINT64_C(2) << 32;
    worker_kill(opener);
    pool->domain ^= pool->domain ? other_boot : 0;
    pool->ledger_domain ^= pool->ledger_domain ? other_boot : 0;
    if (pool->lock)
        pool->lock = 3 << 23 | 1; /* process 1, with a stamp that nobody can check */
    check_that_the_next_opens();
}

Test(opens, a_reboot_at_any_step_leaves_what_the_next_can_open) { at_each_step(reboot_and_open); }

static void open_and_fill(int id) {
    (void)id;
    CHECK_EQ(cnt_pool_open(pool, SECOND_LIMIT), CNT_OK);
    CHECK_EQ(cnt_set_limit(pool, LATER_LIMIT), CNT_OK);
    hold_and_stop(LATER_LIMIT);
}

/* The rival goes first if it can. It has to wait for an opener that has the lock. */
static void overtake(pid_t opener) {
    bool must_wait = pool->lock != 0;
    pid_t rival = worker_start(open_and_fill, 0);
    if (!must_wait)
        worker_await_stop(rival);
    CHECK(!kill(opener, SIGCONT));
    worker_join(opener);
    if (must_wait)
        worker_await_stop(rival);
    CHECK_EQ(cnt_limit(pool), LATER_LIMIT);
    check_reaping_leaves(LATER_LIMIT);
    worker_kill(rival);
    check_reaping_leaves(0);
}

Test(opens, an_opener_that_is_overtaken_at_any_step_undoes_no_grant_and_no_later_limit) {
    at_each_step(overtake);
}

enum { RACERS = 4 };
static struct race {
    atomic_int ready;
    uint64_t limit_seen[RACERS], held[RACERS];
} * race;

static void open_and_take_all(int id) {
    race->ready++;
    AWAIT(race->ready == RACERS);
    CHECK_EQ(cnt_pool_open(pool, SECOND_LIMIT + (uint64_t)id), CNT_OK);
    race->limit_seen[id] = cnt_limit(pool);
    join_pool();
    while (cnt_try_acquire(&seat, 1))
        race->held[id]++;
    stop_here();
}

Test(opens, racing_openers_agree_on_one_limit_and_together_hold_just_that) {
    race = shared_memory(sizeof *race);
    for (int round = 0; round < rounds(20); round++) {
        pid_t racers[RACERS];
        uint64_t held = 0;
        zero_the_pool();
        memset(race, 0, sizeof *race);
        for (int i = 0; i < RACERS; i++)
            racers[i] = worker_start(open_and_take_all, i);
        for (int i = 0; i < RACERS; i++)
            worker_await_stop(racers[i]);
        for (int i = 0; i < RACERS; i++) {
            CHECK_EQ(race->limit_seen[i], cnt_limit(pool));
            held += race->held[i];
            worker_kill(racers[i]);
        }
        CHECK(held >= SECOND_LIMIT && held < SECOND_LIMIT + RACERS);
        CHECK(cnt_limit(pool) == held && cnt_read(pool) == held);
    }
}

static void check_that_open_changes_nothing(cnt_pool *address, uint64_t limit, cnt_status status) {
    static char before[sizeof *pool];
    memcpy(before, pool, sizeof before);
    CHECK_EQ(cnt_pool_open(address, limit), status);
    CHECK(!memcmp(before, (char *)pool, sizeof before));
}

Test(opens, a_pool_in_use_keeps_its_limit_and_its_units) {
    pool_make(FIRST_LIMIT);
    join_pool();
    CHECK(cnt_try_acquire(&seat, 3));
    check_that_open_changes_nothing(pool, SECOND_LIMIT, CNT_OK);
    check_that_open_changes_nothing(pool, CNT_LIMIT_MAX + 1, CNT_TOO_LARGE);
    audit(3);
}

Test(opens, bad_arguments_leave_the_memory_zero) {
    zero_the_pool();
    check_that_open_changes_nothing(NULL, 1, CNT_INVALID);
    check_that_open_changes_nothing((cnt_pool *)((char *)pool + 4), 1, CNT_INVALID);
    check_that_open_changes_nothing(pool, CNT_LIMIT_MAX + 1, CNT_TOO_LARGE);
    CHECK_EQ(cnt_pool_open(pool, CNT_LIMIT_MAX), CNT_OK);
    CHECK_EQ(cnt_limit(pool), CNT_LIMIT_MAX);
}

static void check_with_one_word_set(size_t offset) {
    const uint64_t word = 5;
    check_case("offset", offset);
    zero_the_pool();
    memcpy((char *)pool + offset, &word, sizeof word);
    /* That is also what an opener of another PID namespace leaves, if it dies. */
    bool bound = offset == offsetof(cnt_pool, domain);
    check_that_open_changes_nothing(pool, 1, bound ? CNT_BUSY : CNT_BAD_LAYOUT);
}

/* As in a cnt_striped to which one CPU has added. */
Test(opens, memory_with_one_word_of_other_data_is_refused_and_left_alone) {
    for (size_t offset = 0; offset < offsetof(cnt_pool, accounts[1]); offset += 8)
        check_with_one_word_set(offset);
    check_with_one_word_set(sizeof *pool - 8);
}

Test(opens, a_pool_of_another_layout_is_refused_and_left_alone) {
    pool_make(FIRST_LIMIT);
    pool->layout++;
    check_that_open_changes_nothing(pool, 1, CNT_BAD_LAYOUT);
}
