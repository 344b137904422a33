/* Death at every instruction. A victim is single-stepped through a path, and killed after its first
 * change to the pool; another after its second, and so on. Between two changes, one death is like
 * another. The parent survives with a seat, and checks the ledger. */
#include "fixture.h"
#include "probes.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>

SUITE(steps);

enum { LIMIT = 1000, OURS = 20, THEIRS = 10, EARLIER = 5 };
enum { IN_USE = offsetof(cnt_pool, accounts[4]) }; /* the bytes that these tests change */

typedef enum regime {
    RESERVES, /* both seats have one */
    SHARED,   /* the shared pair is open, and its count is the survivor's */
    OVER      /* the limit is under the value */
} regime;

typedef struct path {
    regime start;
    void (*run)(void);
    int change;                  /* to the value */
    void (*earlier_death)(void); /* or NULL */
} path;

static const path *chosen;

/* Runs at the victim's first write to the pool, which spares us the steps before it. */
static void start_tracing(int signo) {
    (void)signo;
    CHECK(!mprotect(pool, sizeof *pool, PROT_READ | PROT_WRITE));
    trace_from_here();
}

static void trace_from_the_first_write(void) {
    const struct sigaction action = {.sa_handler = start_tracing, .sa_flags = (int)SA_RESETHAND};
    CHECK(!sigaction(SIGSEGV, &action, NULL) && !mprotect(pool, sizeof *pool, PROT_READ));
}

static void be_the_victim(int id) {
    (void)id;
    hold_and_stop(THEIRS);
    trace_from_the_first_write();
    chosen->run();
    stop_here();
}

/* Steps until the pool has changed; false at the end of the path. The value can be read at every
 * instruction, and is the one from before the call or the one from after it. */
static bool step_to_a_change(pid_t victim, uint64_t before) {
    uint64_t after = before + (uint64_t)chosen->change;
    char seen[IN_USE];
    memcpy(seen, pool, sizeof seen);
    do {
        if (!worker_step(victim))
            return false;
        CHECK(cnt_read(pool) == before || cnt_read(pool) == after);
    } while (!memcmp(seen, (char *)pool, sizeof seen));
    return true;
}

static pid_t set_the_scene(void) {
    pool_make(LIMIT);
    join_pool();
    pid_t victim = worker_start_until_stop(be_the_victim, 0);
    if (chosen->start == SHARED)
        CHECK(!cnt_try_acquire(&seat, LIMIT));
    CHECK(cnt_try_acquire(&seat, OURS));
    if (chosen->start == OVER)
        CHECK_EQ(cnt_set_limit(pool, OURS + 1), CNT_OK);
    if (chosen->earlier_death)
        chosen->earlier_death();
    CHECK(!kill(victim, SIGCONT));
    worker_await_stop(victim);
    return victim;
}

/* The survivor uses the pairs, as far as it can without the lock. Returns what it then holds. */
static uint64_t meddle(uint64_t held) {
    uint64_t out = held < OURS ? 1 : 2, in = 3 - out;
    held -= probe_without_the_lock(out, false) ? out : 0;
    return held + (probe_without_the_lock(in, true) ? in : 0);
}

/* What the victim leaves is recovered twice: by a reaping, and by a survivor that goes on and
 * meets the dead lock by itself. Returns false if the path has fewer changes than that. */
static bool kill_after(int changes) {
    pid_t victim = set_the_scene();
    uint64_t before = cnt_read(pool);
    bool midway = true;
    char remains[IN_USE];
    for (int i = 0; i < changes && midway; i++)
        midway = step_to_a_change(victim, before);
    worker_kill(victim);
    memcpy(remains, pool, sizeof remains);
    check_reaping_leaves(OURS);
    audit(OURS);

    memcpy(pool, remains, sizeof remains);
    cnt_release(&seat, meddle(OURS));
    check_reaping_leaves(0);
    audit(0);
    return midway;
}

static void meddle_after_each_change(void) {
    pid_t victim = set_the_scene();
    uint64_t others = cnt_read(pool) - OURS, held = OURS;
    do
        held = meddle(held);
    while (step_to_a_change(victim, others + held));
    CHECK_EQ(cnt_read(pool), others + held + (uint64_t)chosen->change);
    worker_kill(victim);
    check_reaping_leaves(held);
    audit(held);
}

static void die_at_each_step(path p, int least_changes) {
    int changes = 0;
    chosen = &p;
    meddle_after_each_change();
    do
        check_case("changes", (uint64_t)changes);
    while (kill_after(changes++));
    CHECK(changes > least_changes + 1);
    chosen = NULL;
}

static void acquire_one(void) { CHECK(cnt_try_acquire(&seat, 1)); }
static void acquire_some(void) { CHECK(cnt_try_acquire(&seat, 520)); }
static void acquire_most(void) { CHECK(cnt_try_acquire(&seat, 960)); }
static void be_refused(void) { CHECK(!cnt_try_acquire(&seat, LIMIT)); }
static void release_one(void) { cnt_release(&seat, 1); }
static void lower_the_limit(void) { CHECK_EQ(cnt_set_limit(pool, 25), CNT_OK); }
static void leave(void) { cnt_seat_leave(&seat); }
static void reap(void) { CHECK_EQ(cnt_pool_reap(pool), CNT_OK); }

static void end_the_cooldown(void) { pool->theft_cooldown = 0; }
static void empty_the_shared_count(void) {
    CHECK_EQ(cnt_set_limit(pool, LIMIT), CNT_OK), be_refused();
}
static void kill_a_holder(void) { worker_kill(worker_start_until_stop(hold_and_stop, EARLIER)); }

static void start_a_theft(int id) {
    (void)id;
    join_pool();
    trace_from_the_first_write();
    lower_the_limit();
}

/* It has changed the survivor's base, and not committed that. */
static void kill_a_thief_in_a_step(void) {
    pid_t thief = worker_start_until_stop(start_a_theft, 0);
    for (uint64_t base = pool->accounts[0].base; pool->accounts[0].base == base;)
        CHECK(worker_step(thief));
    worker_kill(thief);
}

#define PATH(name, least_changes, ...) \
    Test(steps, the_ledger_survives_death_in_##name) { \
        die_at_each_step((path){__VA_ARGS__}, least_changes); \
    }

PATH(an_acquire_from_a_reserve, 1, RESERVES, acquire_one, 1, NULL)
PATH(a_release_to_a_reserve, 1, RESERVES, release_one, -1, NULL)
PATH(an_acquire_that_renews_a_reserve, 15, RESERVES, acquire_some, 520, NULL)
PATH(a_theft, 20, RESERVES, acquire_most, 960, NULL)
PATH(a_refusal, 20, RESERVES, be_refused, 0, NULL)
PATH(an_acquire_from_the_shared_pair, 1, SHARED, acquire_one, 1, empty_the_shared_count)
PATH(an_acquire_that_takes_over_the_shared_pair, 10, SHARED, acquire_one, 1, NULL)
PATH(a_release_to_the_shared_pair, 10, SHARED, release_one, -1, NULL)
PATH(a_release_that_gets_a_reserve, 15, SHARED, release_one, -1, end_the_cooldown)
PATH(a_release_over_the_limit, 4, OVER, release_one, -1, NULL)
PATH(setting_the_limit, 15, RESERVES, lower_the_limit, 0, NULL)
PATH(a_join, 4, RESERVES, join_pool, 0, NULL)
PATH(a_leave, 10, RESERVES, leave, -THEIRS, NULL)
PATH(a_reaping, 10, SHARED, reap, -EARLIER, kill_a_holder)
PATH(the_recovery_of_a_reserve, 5, RESERVES, join_pool, 0, kill_a_thief_in_a_step)
PATH(the_recovery_of_the_shared_pair, 5, SHARED, join_pool, 0, kill_a_thief_in_a_step)

static void wait_for_the_lock(int id) {
    (void)id;
    CHECK_EQ(cnt_set_limit(pool, LIMIT + 1), CNT_OK);
}

Test(steps, a_stopped_holder_keeps_the_lock_and_reads_and_reserves_go_on) {
    static const path theft = {RESERVES, acquire_most, 960, NULL};
    chosen = &theft;
    pid_t holder = set_the_scene();
    while (!pool->lock)
        CHECK(worker_step(holder));
    uint64_t identity = pool->lock;
    pid_t waiter = worker_start(wait_for_the_lock, 0);
    nap_ns(30 * MILLISECOND); /* time to be wrong in */
    check_reaping_leaves(OURS + THEIRS);
    CHECK(cnt_try_acquire(&seat, 1));
    CHECK(pool->lock == identity && cnt_limit(pool) == LIMIT);
    worker_finish_steps(holder);
    worker_join(waiter);
    CHECK(cnt_read(pool) == OURS + THEIRS + 961 && cnt_limit(pool) == LIMIT + 1);
    worker_kill(holder);
}
