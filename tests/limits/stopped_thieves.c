/* A thread is stopped while it lends or takes reserves, at each step at which it holds no lock. */
#include "cost.h"
#include "puppet.h"

SUITE(stopped_thieves);

enum { LIMIT = 1000000 };

static limiter root, leaf;
static bool granted;

static void plant(uint64_t limit) { child_of(child_of(NULL, &root, limit), &leaf, limit); }

static void fell(void) {
    limiter_destroy(&leaf);
    limiter_destroy(&root);
}

static void take_everything(void) { granted = limiter_add(&leaf, LIMIT); }

/* Runs a call up to the first step in its barrier. */
static void stop_in_the_barrier(puppet *p, void (*call)(void)) {
    if (!probe_has_barrier())
        cr_skip_test("this system has no barrier");
    CHECK(puppet_run_for(p, call, 0));
    for (uint64_t barriers = puppet_events(p).barrier; puppet_events(p).barrier == barriers;)
        CHECK(puppet_step(p));
    CHECK(!puppet_holds_a_lock(p));
}

Test(stopped_thieves, a_thief_in_its_barrier_delays_no_call_on_its_own_tree) {
    for (int scene = 0; scene < 4; scene++) {
        const bool keeps = scene % 2;
        check_case("scene", (uint64_t)scene);
        plant(LIMIT);
        actor *owner = limiter_holder(scene < 2 ? &leaf : &root);
        puppet *thief = puppet_new();
        stop_in_the_barrier(thief, take_everything);
        CHECK_EQ(limiter_read(&root), 0);
        CHECK(limiter_add_on(owner, &leaf, 1));
        quota_check_room(&leaf.quota, LIMIT - 1);
        if (!keeps)
            CHECK(limiter_sub(&leaf, 1));
        puppet_free(thief);
        CHECK_EQ(granted, !keeps);
        CHECK_EQ(limiter_read(&root), keeps ? 1 : LIMIT);
        actor_end(owner);
        fell();
    }
}

/* A new reserve would need a second barrier, and that one under the lock. */
Test(stopped_thieves, nothing_is_lent_while_a_thief_is_in_its_barrier) {
    plant(LIMIT);
    limiter_draw(&leaf);
    puppet *thief = puppet_new();
    stop_in_the_barrier(thief, take_everything);
    quota_use(&leaf.quota, 1, BUSY);
    CHECK_EQ(probe_reserve(&leaf.core), 0);
    puppet_free(thief);
    CHECK(granted);
    fell();
}

static void take_the_last_quarter(void) { granted = limiter_add(&leaf, LIMIT / 4); }

/* The cooldown is some 33,000 pairs of calls, and eight times that after a second theft. */
Test(stopped_thieves, a_theft_that_is_taken_over_counts_once) {
    plant(LIMIT);
    actor *owner = limiter_holder(&leaf);
    puppet *thief = puppet_new();
    CHECK(limiter_add(&leaf, LIMIT * 3 / 4));
    stop_in_the_barrier(thief, take_the_last_quarter);
    quota_check_room(&leaf.quota, LIMIT / 4);
    puppet_free(thief);
    CHECK(granted && limiter_sub(&leaf, LIMIT));
    quota_use(&leaf.quota, 1, 50000);
    CHECK(probe_reserve(&leaf.core) > 0);
    actor_end(owner);
    fell();
}

static void read_until_it_sweeps(void) {
    for (uint64_t barriers = probe_own_events().barrier; probe_own_events().barrier == barriers;)
        CHECK_EQ(limiter_read(&root), 0);
}

Test(stopped_thieves, a_sweep_in_its_barrier_delays_no_read_and_no_theft) {
    plant(LIMIT);
    actor *owner = limiter_holder(&leaf);
    puppet *sweeper = puppet_new();
    stop_in_the_barrier(sweeper, read_until_it_sweeps);
    CHECK_EQ(limiter_read(&root), 0);
    quota_check_room(&root.quota, LIMIT);
    puppet_free(sweeper);
    quota_check_room(&leaf.quota, LIMIT);
    actor_end(owner);
    fell();
}

static void ask_for_half(void) {
    cost_start();
    granted = limiter_add(&leaf, LIMIT / 2);
    CHECK_EQ(cost_stop().lock, 0);
}

/* With a reserve out, a refusal takes more than one load, and the room may come between two. */
Test(stopped_thieves, an_acquire_that_races_a_release_takes_no_lock) {
    puppet *asker = puppet_new();
    plant(LIMIT);
    actor *owner = limiter_holder(&leaf);
    bool more = true, any = false;
    for (unsigned step = 0; more; step++) {
        check_case("step", step);
        CHECK(limiter_add(&leaf, LIMIT * 3 / 4));
        more = puppet_run_for(asker, ask_for_half, step);
        CHECK(limiter_sub(&leaf, LIMIT * 3 / 4));
        puppet_finish(asker);
        any |= granted;
        CHECK(!granted || limiter_sub(&leaf, LIMIT / 2));
    }
    CHECK(any && !granted);
    puppet_free(asker);
    actor_end(owner);
    fell();
}

static void ask_for_the_other_half(void) { granted = limiter_add(&leaf, LIMIT / 2); }

/* The idle reserve sends each acquire to the lock, and a release then spares it the theft. */
Test(stopped_thieves, an_idle_reserve_does_not_keep_sending_calls_to_the_lock) {
    puppet *asker = puppet_new();
    plant(LIMIT);
    actor *owner = limiter_holder(&leaf);
    CHECK(limiter_add(&leaf, LIMIT / 2));
    int locks = 0;
    for (; locks < 20; locks++) {
        bool stopped = puppet_run_for(asker, ask_for_the_other_half, 0);
        while (stopped && !puppet_holds_a_lock(asker))
            stopped = puppet_step(asker);
        if (!stopped)
            break;
        CHECK_EQ(puppet_events(asker).theft, 0);
        CHECK(limiter_sub(&leaf, LIMIT / 2));
        puppet_finish(asker);
        CHECK(granted);
    }
    CHECK_WITHIN((uint64_t)locks, 2, 12);
    CHECK(granted && limiter_sub(&leaf, LIMIT));
    puppet_free(asker);
    actor_end(owner);
    fell();
}

static void make_the_root_hot(void) { probe_make_hot(&root.core); }
static void use_once(void) { quota_use(&root.quota, 1, 1); }

static void draw_at_the_next_sample(void) {
    quota_use(&root.quota, 1, 200);
    CHECK(probe_reserve(&root.core) > 0);
}

/* The mutex is taken before any one step. All the drawers live on, so that each needs a new block.
 */
Test(stopped_thieves, a_first_reserve_does_not_wait_for_the_runtimes_mutex) {
    puppet *drawers[500];
    unsigned count = 0;
    for (bool more = true; more; count++) {
        check_case("step", count);
        CHECK(count < COUNT_OF(drawers));
        puppet *drawer = drawers[count] = puppet_new();
        plant(LIMIT);
        puppet_run(drawer, make_the_root_hot);
        more = puppet_run_for(drawer, use_once, count);
        if (more && !puppet_holds_a_lock(drawer)) {
            probe_hold_the_runtimes_mutex(true);
            puppet_finish(drawer);
            probe_hold_the_runtimes_mutex(false);
        }
        puppet_finish(drawer);
        puppet_run(drawer, draw_at_the_next_sample);
        fell();
    }
    while (count)
        puppet_free(drawers[--count]);
}
