/* A thread is stopped at each step of an acquire, and of a release, on each shape of tree. Another
 * makes its own calls meanwhile. The stopped call has either taken effect or not, and all that the
 * other thread is told must agree with that. */
#include "cost.h"
#include "forking.h"
#include "puppet.h"

SUITE(stopped_charges);

enum { NOWHERE = -1, HELD = 10, MOVED = 3, LIMIT = 1000000, TOLERANCE = 100000 };

typedef struct shape {
    const char *name;
    int depth;
    int tracked, reserve; /* the levels that are tracked, and that lend the puppet a reserve */
    uint64_t unit, tolerance;
} shape;

static const shape shapes[] = {
    {"flat", 1, NOWHERE, NOWHERE, 1, 0},
    {"nested", 3, NOWHERE, NOWHERE, 1, 0},
    {"deepest", CNT_QUOTA_MAX_DEPTH, 7, NOWHERE, 1, 0},
    {"tracked flat", 1, 0, NOWHERE, 1, 0},
    {"tracked root", 3, 0, NOWHERE, 1, 0},
    {"gigabytes, flat", 1, NOWHERE, NOWHERE, GIB, 0},
    {"gigabytes, nested and tracked", 3, 1, NOWHERE, GIB, 0},
    {"own reserve", 2, NOWHERE, 1, 1, 0},
    {"the root's reserve", 3, NOWHERE, 0, 1, 0},
    {"a reserve between tracked levels", 3, 0, 1, 1, TOLERANCE},
    {"a tracked leaf under a reserve", 2, 1, 0, 1, 0},
};

static const shape *tree;
static cnt_quota levels[CNT_QUOTA_MAX_DEPTH], *leaf;
static puppet *stopped;
static bool acquiring, granted;
static uint64_t moved, limit, before, after; /* the last two are values of the leaf */

static void plant(void) {
    for (int i = 0; i < tree->depth; i++)
        CHECK_EQ(cnt_quota_init_child(&levels[i], limit, i ? &levels[i - 1] : NULL), CNT_OK);
    if (tree->tracked != NOWHERE)
        CHECK_EQ(cnt_quota_track(&levels[tree->tracked], tree->tolerance), CNT_OK);
    CHECK(cnt_try_acquire(leaf, before));
    while (tree->reserve != NOWHERE && !probe_has_drawn(&levels[tree->reserve].core))
        quota_use(&levels[tree->reserve], 1, 1);
    if (tree->depth == CNT_QUOTA_MAX_DEPTH) /* so one shape has a sequence number that wraps */
        probe_wear_out_descriptors();
}

static void charge(void) {
    if (acquiring)
        granted = cnt_try_acquire(leaf, moved);
    else
        cnt_release(leaf, moved);
}

static void fell(void) {
    for (int i = tree->depth; i--;)
        cnt_destroy(&levels[i]);
}

static void check_every_level_holds(uint64_t value) {
    for (int i = 0; i < tree->depth; i++)
        CHECK_EQ(cnt_read(&levels[i]), value);
}

/* A scene gets the leaf's value, and lets the puppet finish. */
static void play_each_step(void (*scene)(uint64_t seen)) {
    bool took_effect = false;
    for (unsigned step = 0;; step++) {
        check_case(tree->name, step);
        puppet_run(stopped, plant);
        if (!puppet_run_for(stopped, charge, step))
            break;
        uint64_t seen = cnt_read(leaf);
        CHECK(!puppet_holds_a_lock(stopped));
        CHECK(seen == after || (seen == before && !took_effect));
        CHECK(step || seen == before);
        took_effect = seen == after;
        scene(seen);
        fell();
    }
    /* Only a lone CAS takes effect at the last step. */
    CHECK(took_effect || tree->depth == 1);
    check_every_level_holds(after);
    fell();
}

/* The leaf holds so many units before the call. */
static void play(const shape *chosen, bool acquire, uint64_t held, void (*scene)(uint64_t)) {
    tree = chosen;
    acquiring = acquire;
    leaf = &levels[tree->depth - 1];
    moved = MOVED * tree->unit;
    limit = LIMIT * tree->unit;
    before = held * tree->unit;
    after = acquire ? before + moved : before - moved;
    stopped = puppet_new();
    play_each_step(scene);
    puppet_free(stopped);
}

static void play_every_shape(void (*scene)(uint64_t)) {
    for (const shape *s = shapes; s < shapes + COUNT_OF(shapes); s++) {
        play(s, true, HELD, scene);
        play(s, false, HELD, scene);
    }
}

static void finish_and_check(uint64_t others) {
    puppet_finish(stopped);
    CHECK(!acquiring || granted);
    check_every_level_holds(after + others);
}

static void use_every_level(uint64_t seen) {
    cost_start();
    for (int i = 0; i < tree->depth; i++) {
        CHECK(!cnt_try_acquire(&levels[i], limit + 1));
        quota_use(&levels[i], tree->unit, 2);
    }
    CHECK(cnt_try_acquire(leaf, tree->unit));
    CHECK_EQ(cnt_read(leaf), seen + tree->unit);
    if (tree->reserve == NOWHERE) {
        check_every_level_holds(seen + tree->unit);
        CHECK_EQ(cnt_available(leaf), limit - seen - tree->unit);
        CHECK_EQ(cnt_waiting(leaf), 0);
        CHECK_EQ(cost_stop().lock, 0);
    }
    finish_and_check(tree->unit);
}

Test(stopped_charges, acquires_releases_and_reads_go_on) { play_every_shape(use_every_level); }

/* With reserves out this is a theft. */
static void take_all_the_room(uint64_t seen) {
    cost_start();
    CHECK(!cnt_try_acquire(leaf, limit - seen + 1));
    CHECK(cnt_try_acquire(leaf, limit - seen));
    for (int i = 0; i < tree->depth; i++)
        CHECK(!cnt_try_acquire(&levels[i], 1));
    check_every_level_holds(limit);
    CHECK(tree->reserve == NOWHERE ? !cost_stop().lock : cost_stop().theft > 0);
    puppet_finish(stopped);
    CHECK(!acquiring || granted == (seen == after));
    check_every_level_holds(acquiring || seen == after ? limit : limit - moved);
}

Test(stopped_charges, grants_and_refusals_are_exact) { play_every_shape(take_all_the_room); }

/* The root comes first, so that the leaf's word still has its mark when the root's has none. */
static void fill_from_the_root(uint64_t seen) {
    quota_check_room(&levels[0], limit - seen);
    CHECK_EQ(cnt_read(leaf), seen);
    finish_and_check(0);
}

Test(stopped_charges, the_root_agrees_with_the_leaf) { play_every_shape(fill_from_the_root); }

static uint64_t larger(uint64_t a, uint64_t b) { return a > b ? a : b; }

static void check_peak(uint64_t peak, uint64_t truth) {
    CHECK_WITHIN(peak, truth, truth + tree->tolerance);
}

static void take_the_peak(uint64_t seen) {
    cnt_quota *tracked = &levels[tree->tracked];
    check_peak(cnt_read_fast(tracked), seen);
    check_peak(cnt_peak(tracked), larger(before, seen));
    check_peak(cnt_take_peak(tracked), larger(before, seen));
    finish_and_check(0);
    check_peak(cnt_peak(tracked), larger(seen, after));
}

static void raise_the_peak(uint64_t seen) {
    cnt_quota *tracked = &levels[tree->tracked];
    quota_use(leaf, 2 * moved, 1);
    check_peak(cnt_peak(tracked), seen + 2 * moved);
    finish_and_check(0);
    check_peak(cnt_peak(tracked), seen + 2 * moved);
}

Test(stopped_charges, the_peak_counts_a_charge_in_the_interval_in_which_it_takes_effect) {
    for (const shape *s = shapes; s < shapes + COUNT_OF(shapes); s++) {
        for (int acquire = 0; acquire < 2 && s->tracked != NOWHERE; acquire++) {
            play(s, acquire, HELD, take_the_peak);
            play(s, acquire, HELD, raise_the_peak);
        }
    }
}

static void start_tracking(uint64_t seen) {
    CHECK_EQ(cnt_quota_track(&levels[0], 0), CNT_OK);
    CHECK_EQ(cnt_read_fast(&levels[0]), seen);
    cnt_take_peak(&levels[0]);
    finish_and_check(0);
    CHECK_EQ(cnt_peak(&levels[0]), larger(seen, after));
}

Test(stopped_charges, tracking_that_starts_meanwhile_misses_nothing) {
    play_every_shape(start_tracking);
}

static void finish_with_no_more_grants(uint64_t seen) {
    puppet_finish(stopped);
    CHECK(!acquiring || granted == (seen == after));
    check_every_level_holds(acquiring ? seen : after);
}

static void close_the_root(uint64_t seen) {
    cnt_close(&levels[0]);
    finish_with_no_more_grants(seen);
}

static void lower_the_limit(uint64_t seen) {
    CHECK_EQ(cnt_set_limit(&levels[0], 1), CNT_OK);
    finish_with_no_more_grants(seen);
}

Test(stopped_charges, nothing_is_granted_after_a_close_or_a_lower_limit) {
    play_every_shape(close_the_root);
    play_every_shape(lower_the_limit);
}

static void transfer_to_a_sibling(uint64_t seen) {
    cnt_quota *sibling = quota_new(&levels[0], limit);
    CHECK_EQ(cnt_transfer(leaf, sibling, tree->unit), CNT_OK);
    CHECK_EQ(cnt_read(leaf), seen - (leaf == levels ? 0 : tree->unit));
    puppet_finish(stopped);
    CHECK_EQ(cnt_transfer(sibling, leaf, tree->unit), CNT_OK);
    quota_free(sibling);
    finish_and_check(0);
}

Test(stopped_charges, a_transfer_goes_on) { play_every_shape(transfer_to_a_sibling); }

static unsigned helpers_steps;
static bool helper_was_stopped;
static puppet *helper;

static void acquire_one(void) { CHECK(cnt_try_acquire(leaf, 1)); }

/* By the time that the helper goes on, the descriptor that it has met is in use again. */
static void stop_a_helper_too(uint64_t seen) {
    (void)seen;
    helper_was_stopped |= puppet_run_for(helper, acquire_one, helpers_steps);
    puppet_finish(stopped);
    CHECK(puppet_run_for(stopped, acquire_one, 0));
    for (size_t taken = probe_descriptors_taken(); probe_descriptors_taken() == taken;)
        CHECK(puppet_step(stopped));
    puppet_finish(helper);
    finish_and_check(2);
    CHECK_EQ(cnt_peak(&levels[0]), after + 2);
}

Test(stopped_charges, a_thread_that_is_stopped_as_it_helps_another_spoils_nothing) {
    static const shape pair = {"two tracked", 2, 0, NOWHERE, 1, 0};
    helper = puppet_new();
    do {
        helper_was_stopped = false;
        play(&pair, true, HELD, stop_a_helper_too);
        helpers_steps++;
    } while (helper_was_stopped);
    puppet_free(helper);
}

static unsigned destroys_that_waited, destroys_that_did_not;

static void fell_and_forbid(void) {
    for (int i = tree->depth; i--;) {
        cnt_destroy(&levels[i]);
        forbid_steps(&levels[i], (size_t)(tree->depth - i) * sizeof *levels);
    }
}

static void drain_and_free(uint64_t seen) {
    cnt_close(leaf);
    CHECK_EQ(cnt_drain(leaf, 0), seen ? CNT_TIMEOUT : CNT_OK);
    puppet *destroyer = puppet_new();
    if (!seen && puppet_run_until_it_polls(destroyer, fell_and_forbid))
        destroys_that_waited++;
    else if (!seen)
        destroys_that_did_not++;
    puppet_finish(stopped);
    puppet_free(destroyer);
    forbid_steps(NULL, 0);
}

Test(stopped_charges, the_last_release_never_touches_a_quota_that_was_drained_and_destroyed) {
    for (const shape *s = shapes; s < shapes + COUNT_OF(shapes); s++)
        play(s, false, MOVED, drain_and_free);
    CHECK(destroys_that_waited && destroys_that_did_not);
}

static uint64_t seen_before_the_fork;

/* The caller has no block, so it inherits that of the puppet, and draws a reserve in its cell. */
static void carry_on_in_the_child(void) {
    uint64_t value = seen_before_the_fork;
    check_every_level_holds(value);
    if (tree->reserve != NOWHERE) {
        while (!probe_has_drawn(&levels[tree->reserve].core))
            quota_use(&levels[tree->reserve], 1, 1);
        CHECK(cnt_try_acquire(&levels[tree->reserve], 1));
        quota_check_room(&levels[0], limit - value - 1);
        cnt_release(&levels[tree->reserve], 1);
    }
    quota_check_room(leaf, limit - value);
    cnt_release(leaf, value);
    CHECK_EQ(cnt_drain(&levels[0], 0), CNT_OK);
    fell();
}

static void fork_meanwhile(uint64_t seen) {
    seen_before_the_fork = seen;
    cnt_thread_detach();
    in_a_child(carry_on_in_the_child);
    finish_and_check(0);
}

Test(stopped_charges, a_fork_goes_on_and_its_child_has_the_whole_charge_or_none) {
    for (const shape *s = shapes; s < shapes + COUNT_OF(shapes); s++) {
        for (int acquire = 0; acquire < 2 && s->depth < CNT_QUOTA_MAX_DEPTH; acquire++)
            play(s, acquire, HELD, fork_meanwhile);
    }
}

Test(stopped_charges, calls_take_the_lock_while_stopped_threads_have_every_descriptor) {
    enum { DESCRIPTORS = 256 };
    static puppet *crowd[DESCRIPTORS];
    tree = &shapes[1];
    leaf = &levels[tree->depth - 1];
    limit = LIMIT;
    moved = 1;
    before = DESCRIPTORS;
    plant();
    for (size_t i = 0; i < DESCRIPTORS; i++) {
        crowd[i] = puppet_new();
        CHECK(puppet_run_for(crowd[i], charge, 0));
        while (probe_descriptors_taken() == i)
            CHECK(puppet_step(crowd[i]));
    }
    cost_start();
    quota_check_room(leaf, limit - before);
    CHECK(cost_stop().lock > 0);
    for (size_t i = 0; i < DESCRIPTORS; i++)
        puppet_free(crowd[i]);
    CHECK_EQ(probe_descriptors_taken(), 0);
    check_every_level_holds(0);
    fell();
}

static void release_what_is_held(void) { cnt_release(&levels[0], HELD); }

/* Each take of the peak opens this quota with the same word, so the stopped release may pass. */
Test(stopped_charges, releasing_the_same_units_twice_at_once_spoils_no_peak) {
    puppet *late = puppet_new();
    bool more = true;
    for (unsigned step = 0; more; step++) {
        check_case("step", step);
        CHECK_EQ(cnt_quota_init(&levels[0], CNT_UNLIMITED), CNT_OK);
        CHECK(cnt_quota_track(&levels[0], 0) == CNT_OK && cnt_try_acquire(&levels[0], HELD));
        CHECK_EQ(cnt_take_peak(&levels[0]), HELD);
        more = puppet_run_for(late, release_what_is_held, step);
        release_what_is_held();
        cnt_take_peak(&levels[0]);
        puppet_finish(late);
        CHECK(cnt_try_acquire(&levels[0], 1));
        CHECK_WITHIN(cnt_take_peak(&levels[0]), 0, 1);
        cnt_destroy(&levels[0]);
    }
    puppet_free(late);
}
