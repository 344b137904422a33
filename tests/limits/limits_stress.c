/* The shared promises of limits and quotas, with threads running at once. */
#include "dice.h"
#include "limiter.h"

#include <sched.h>
#include <stdlib.h>

enum { THREADS = 4, STRESS_MS = 30 };

static limiter l;
static uint64_t share;

static void use_own_share(int id) {
    uint64_t dice = (uint64_t)id, held = 0;
    do {
        uint64_t more = dice_below(&dice, 4) ? dice_below(&dice, 3) : share;
        more = more < share - held ? more : share - held;
        CHECK(limiter_add(&l, more));
        held += more;
        uint64_t fewer = dice_below(&dice, held + 1);
        CHECK(limiter_sub(&l, fewer));
        held -= fewer;
    } while (stressing());
    CHECK(limiter_add(&l, share - held));
}

TEST_EXACT_FLAVOURS(never_refuses_threads_whose_shares_add_up_to_the_limit) {
    static const uint64_t shares[] = {1, 16, 1000, UINT64_C(1) << 32};
    for (size_t i = 0; i < COUNT_OF(shares); i++) {
        share = shares[i];
        limiter_init(&l, kind, THREADS * share);
        stress_for_ms(STRESS_MS / 2);
        crew_run(THREADS, use_own_share);
        CHECK_EQ(limiter_read(&l), THREADS * share);
        limiter_fill(&l, 0);
        limiter_destroy(&l);
    }
}

/* Relaxed, so that these order nothing on the library's behalf. */
static _Atomic uint64_t inside, added, subtracted;
#define BUMP(word, n) (atomic_fetch_add_explicit(&(word), n, memory_order_relaxed) + (n))

static void compete(int id) {
    uint64_t dice = (uint64_t)id;
    do {
        uint64_t n = 1 + dice_below(&dice, dice_below(&dice, 4) ? 3 : 60);
        if (limiter_add(&l, n)) {
            CHECK(BUMP(inside, n) <= 100);
            CHECK(limiter_read(&l) <= 100);
            (void)BUMP(inside, 0 - n);
            while (!limiter_sub(&l, n)) {
                CHECK(l.kind == APPROX);
                cnt_approx_set_reserve_cap(&l.approx, 0);
                cnt_approx_set_reserve_cap(&l.approx, CNT_APPROX_DEFAULT_CAP);
                sched_yield();
            }
        }
    } while (stressing());
}

static void check_empty(uint64_t limit) {
    CHECK_EQ(limiter_read(&l), 0);
    limiter_fill(&l, limit);
}

TEST_ALL_FLAVOURS(never_grants_competing_threads_more_than_the_limit) {
    limiter_init(&l, kind, 100);
    stress_for_ms(STRESS_MS);
    crew_run(THREADS, compete);
    check_empty(100);
}

TEST_ALL_FLAVOURS(loses_nothing_while_the_limit_changes) {
    uint64_t dice = 1;
    limiter_init(&l, kind, 100);
    stress_for_ms(STRESS_MS);
    crew *competitors = crew_start(THREADS, compete);
    do
        CHECK_EQ(limiter_set_limit(&l, dice_below(&dice, 101)), CNT_OK);
    while (stressing());
    crew_join(competitors);
    limiter_set_limit(&l, 100);
    check_empty(100);
}

static void visit(int id) {
    for (int i = 0; i < 5; i++)
        CHECK(limiter_add(&l, 1 + (uint64_t)id) && limiter_sub(&l, 1 + (uint64_t)id));
}

static void start_visitors_or_rob(int id) {
    do {
        if (id)
            crew_run(2, visit);
        else
            CHECK(limiter_add(&l, 997) && limiter_sub(&l, 997));
    } while (stressing());
}

TEST_EXACT_FLAVOURS(stays_exact_while_threads_start_and_end) {
    limiter_init(&l, kind, 1000);
    stress_for_ms(STRESS_MS);
    crew_run(2, start_visitors_or_rob);
    check_empty(1000);
}

static atomic_bool adder_done;

static void add_or_subtract(int id) {
    if (id == 0) {
        do {
            uint64_t gone = subtracted;
            if (limiter_add(&l, 1))
                added++;
            else
                CHECK(l.kind == APPROX || added - gone >= 500);
        } while (stressing());
        cnt_thread_detach();
        adder_done = true;
        return;
    }
    for (bool last = false; !last || subtracted < added;) {
        last = adder_done;
        if (subtracted == added)
            sched_yield();
        else if (limiter_sub(&l, 1))
            subtracted++;
        else
            CHECK(l.kind == APPROX);
    }
}

TEST_ALL_FLAVOURS(one_thread_may_only_add_while_another_only_subtracts) {
    limiter_init(&l, kind, 500);
    stress_for_ms(STRESS_MS);
    crew_run(2, add_or_subtract);
    CHECK(added > 0);
    check_empty(500);
}

static uint64_t guarded;

/* Two such grants do not fit together, so the limit is a lock. ThreadSanitizer checks its order. */
static void lock_by_limit(int id) {
    (void)id;
    do {
        if (limiter_add(&l, 600)) {
            guarded++;
            (void)BUMP(added, 1);
            for (int i = 0; i < 6; i++)
                CHECK(limiter_sub(&l, 100));
        }
    } while (stressing());
}

TEST_EXACT_FLAVOURS(a_subtraction_happens_before_the_addition_that_gets_its_room) {
    limiter_init(&l, kind, 1000);
    stress_for_ms(STRESS_MS);
    crew_run(THREADS, lock_by_limit);
    CHECK(guarded > 0);
    CHECK_EQ(guarded, added);
}

static limiter *doomed;
static atomic_int finished;

static void use_then_exit(int id) {
    (void)id;
    CHECK(limiter_add(doomed, 1));
    finished++;
}

TEST_ALL_FLAVOURS(may_be_freed_while_its_threads_exit) {
    stress_for_ms(STRESS_MS);
    do {
        doomed = malloc(sizeof *doomed);
        CHECK(doomed);
        limiter_init(doomed, kind, 1000);
        finished = 0;
        crew *users = crew_start(2, use_then_exit);
        while (finished < 2)
            sched_yield();
        CHECK_EQ(limiter_read(doomed), 2);
        limiter_destroy(doomed);
        free(doomed);
        crew_join(users);
    } while (stressing());
}
