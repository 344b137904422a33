/* A thread is stopped at each step of an addition to a limit, while another takes all the room. */
#include "puppet.h"

SUITE(stopped_limits);

enum { LIMIT = 100000, ADDED = 3 };

static limiter l;
static bool added;

static void draw(void) { limiter_draw(&l); }

/* Not limiter_add, whose inline code has no steps. */
static void add(void) {
    added = l.kind == EXACT ? cnt_try_add(&l.exact, ADDED) : cnt_try_add(&l.signal, ADDED);
}

static void stop_at_each_step(flavour kind, bool in_a_reserve) {
    puppet *p = puppet_new();
    bool stopped = true;
    for (unsigned step = 0; stopped; step++) {
        check_case(in_a_reserve ? "in a reserve, step" : "step", step);
        limiter_init(&l, kind, LIMIT);
        if (in_a_reserve)
            puppet_run(p, draw);
        stopped = puppet_run_for(p, add, step);
        uint64_t seen = limiter_read(&l);
        CHECK(stopped ? !puppet_holds_a_lock(p) : step > 1);
        limiter_fill(&l, LIMIT - seen);
        puppet_finish(p);
        CHECK_EQ(seen, added ? ADDED : 0);
        CHECK_EQ(limiter_read(&l), LIMIT);
        limiter_destroy(&l);
    }
    puppet_free(p);
}

Test(stopped_limits, grants_refusals_and_thefts_go_on_and_are_exact) {
    for (flavour kind = EXACT; kind <= SIGNAL; kind++) {
        stop_at_each_step(kind, false);
        stop_at_each_step(kind, true);
    }
}
