/* The scenarios, each named after the promise that it checks.
 *
 *     model [PREFIX...]    checks every SCENARIO/SUBJECT that starts with a prefix, or all
 *
 * The exit status is 1 after a violation, and 2 if a prefix matches nothing. */
#include "subjects.h"

enum { OWNER, RIVAL, THIRD };

/* What the threads note for the final check. The checker does not see it, so it orders nothing. */
static struct {
    bool granted[MODEL_THREADS];
    uint64_t held;
    model_word done; /* except for this: once seen, what came before it has happened before */
} notes;

static void announce(void) { CNT_IMPL_STORE(&notes.done, 1, RELEASE); }
static bool announced(void) { return CNT_IMPL_LOAD(&notes.done, ACQUIRE); }

static void note_grant(uint64_t n) {
    notes.held += n;
    MODEL_EXPECT(notes.held <= LIMIT);
}

static bool take(counter *c, uint64_t n) {
    bool granted = add(c, n);
    note_grant(granted ? n : 0);
    return granted;
}

static void give(counter *c, uint64_t n) {
    notes.held -= n;
    MODEL_EXPECT(sub(c, n));
}

static void wait_for(counter *c, uint64_t n) {
    MODEL_EXPECT(cnt_acquire(&c->quota, n, CNT_FOREVER) == CNT_OK);
    note_grant(n);
}

static void await_sleeper(void) {
    while (!machine.sleepers)
        model_yield(MODEL_HERE);
}

/* Starting states ------------------------------------------------------------------------------ */

static void unused(void) {
    memset(&notes, 0, sizeof notes);
    make_counters();
}

static void owner_has_a_reserve(void) {
    unused();
    model_act_as(RIVAL);
    MODEL_EXPECT(cnt_thread_attach() == CNT_OK);
    draw_reserve(OWNER, owned);
}

static void owner_holds_one(void) {
    owner_has_a_reserve();
    MODEL_EXPECT(take(owned, 1));
}

static void both_have_reserves(void) {
    owner_has_a_reserve();
    draw_reserve(RIVAL, rivalled);
}

static void one_unit_is_left(void) {
    owner_has_a_reserve();
    model_act_as(RIVAL);
    MODEL_EXPECT(take(rivalled, LIMIT - 1));
}

/* Final checks --------------------------------------------------------------------------------- */

static void conserved(void) { expect_value(notes.held); }

static void one_was_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    conserved();
}

static void some_were_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] || notes.granted[RIVAL]);
    conserved();
}

static void one_was_refused(void) {
    MODEL_EXPECT(notes.held == LIMIT || notes.held == 2);
    conserved();
}

static void conserved_at_the_old_limit(void) {
    MODEL_EXPECT(set_limit(top, LIMIT) == CNT_OK);
    conserved();
}

static void freed_memory_is_untouched(void) {
    for (size_t i = 0; i < sizeof *top; i++)
        MODEL_EXPECT(((const unsigned char *)top)[i] == MODEL_FREED);
}

/* Theft ---------------------------------------------------------------------------------------- */

static void a_unit_goes_to_owner_or_thief(unsigned me) {
    notes.granted[me] = me == OWNER ? take(owned, 1) : take(rivalled, LIMIT);
}

static void a_unit_is_subtracted_once(unsigned me) {
    notes.granted[me] = sub(top, 1);
    notes.held -= notes.granted[me];
}

/* The owner's counter returns to an earlier value, which must not fool cnt_impl_settle. */
static void what_fits_is_never_refused(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        MODEL_EXPECT(take(owned, 1));
    } else {
        MODEL_EXPECT(take(rivalled, LIMIT - 1));
    }
}

static void release_happens_before_acquire(unsigned me) {
    if (me == OWNER) {
        model_use_resource(MODEL_HERE);
        give(owned, 1);
        announce();
        return;
    }
    bool released = announced();
    if (take(rivalled, LIMIT))
        model_use_resource(MODEL_HERE);
    else
        MODEL_EXPECT(!released);
}

static void owners_can_rob_each_other(unsigned me) {
    counter *mine = me == OWNER ? owned : rivalled;
    MODEL_EXPECT(take(mine, 1));
    notes.granted[me] = take(mine, LIMIT - 2);
}

/* The third thread may inherit the owner's block, with the reserve that is being stolen. */
static void exit_during_a_theft_loses_nothing(unsigned me) {
    take(me == RIVAL ? rivalled : owned, me == RIVAL ? LIMIT - 1 : 1);
    if (me == OWNER)
        cnt_thread_detach();
}

static void an_exit_returns_the_reserve(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
        cnt_thread_detach();
        announce();
    } else if (!take(rivalled, LIMIT - 1) && announced()) {
        MODEL_EXPECT(take(rivalled, LIMIT - 1));
    }
}

static void the_last_unit_is_a_lock(unsigned me) {
    counter *mine = me == OWNER ? owned : rivalled;
    notes.granted[me] = take(mine, 1);
    if (notes.granted[me]) {
        model_use_resource(MODEL_HERE);
        give(mine, 1);
    }
}

static void a_lowered_limit_stops_reserves(unsigned me) {
    if (me == OWNER) {
        bool lowered = announced();
        MODEL_EXPECT(!take(owned, 1) || !lowered);
    } else {
        MODEL_EXPECT(set_limit(top, 1) == CNT_OK);
        announce();
    }
}

/* Waiting -------------------------------------------------------------------------------------- */

static void a_release_wakes_the_waiter(unsigned me) {
    if (me == RIVAL)
        wait_for(rivalled, LIMIT);
    model_use_resource(MODEL_HERE);
    if (me == OWNER)
        give(owned, 1);
}

static void nobody_overtakes_a_waiter(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        return;
    }
    await_sleeper();
    MODEL_EXPECT(!take(owned, 1));
    give(owned, 1);
    MODEL_EXPECT(!take(owned, 1));
}

static void a_timeout_lets_the_next_go(unsigned me) {
    if (me == RIVAL) {
        MODEL_EXPECT(cnt_acquire(&rivalled->quota, LIMIT, 1) == CNT_TIMEOUT);
    } else {
        await_sleeper();
        wait_for(owned, 1);
    }
}

/* Shutdown ------------------------------------------------------------------------------------- */

static void destroy_and_free(counter *c) {
    cnt_destroy(&c->quota);
    memset(c, MODEL_FREED, sizeof *c);
}

static void shut_down(void) {
    cnt_close(&top->quota);
    MODEL_EXPECT(cnt_drain(&top->quota, CNT_FOREVER) == CNT_OK);
    model_use_resource(MODEL_HERE);
    if (owned != top)
        destroy_and_free(owned);
    destroy_and_free(top);
}

/* The next quota gets the freed slot, and so the cell that the release may still be using. */
static void free_may_follow_the_drain(unsigned me) {
    static cnt_quota next;
    if (me == OWNER) {
        model_use_resource(MODEL_HERE);
        give(owned, 1);
    } else {
        shut_down();
        MODEL_EXPECT(cnt_quota_init(&next, LIMIT) == CNT_OK);
        MODEL_EXPECT(cnt_try_acquire(&next, LIMIT));
    }
}

static void free_may_follow_waking_a_waiter(unsigned me) {
    if (me == RIVAL) {
        MODEL_EXPECT(cnt_acquire(&rivalled->quota, LIMIT, CNT_FOREVER) == CNT_CLOSED);
        return;
    }
    await_sleeper();
    cnt_close(&top->quota);
    give(owned, 1);
    shut_down();
}

static void a_drain_sees_a_racing_acquire(unsigned me) {
    if (me == OWNER) {
        notes.granted[OWNER] = take(owned, 1);
    } else {
        cnt_close(&top->quota);
        notes.granted[RIVAL] = cnt_drain(&top->quota, 0) == CNT_OK;
    }
}

static void drained_or_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    MODEL_EXPECT(value_of(top) == notes.held);
    MODEL_EXPECT(!add(owned, 1));
}

/* cnt_sloppy ----------------------------------------------------------------------------------- */

static cnt_sloppy gauge;

static void gauge_is_one(void) {
    load_library(true);
    MODEL_EXPECT(cnt_sloppy_init(&gauge, 2) == CNT_OK);
    cnt_inc(&gauge);
}

/* The owner moves its part to the total twice, and the second move undoes the first. */
static void a_sloppy_read_is_a_past_value(unsigned me) {
    if (me == OWNER) {
        cnt_inc(&gauge);
        cnt_dec(&gauge);
        cnt_dec(&gauge);
    } else {
        int64_t value = cnt_read(&gauge);
        MODEL_EXPECT(0 <= value && value <= 2);
    }
}

/* The first read may meet the first move, and end in the second. */
static void a_rising_sloppy_read_never_falls(unsigned me) {
    if (me == OWNER) {
        for (int i = 0; i < 3; i++)
            cnt_inc(&gauge);
    } else {
        int64_t first = cnt_read(&gauge);
        MODEL_EXPECT(1 <= first && first <= cnt_read(&gauge));
    }
}

static void gauge_is_zero(void) { MODEL_EXPECT(cnt_read(&gauge) == 0); }
static void gauge_is_four(void) { MODEL_EXPECT(cnt_read(&gauge) == 4); }

/* Random programs ------------------------------------------------------------------------------ */

typedef enum action { DETACH, RESIZE, TRY, DRAIN, WAIT, WAIT_BRIEFLY, ACTIONS } action;

static void act(action what, counter *c, uint64_t n) {
    if (what == DETACH) {
        cnt_thread_detach();
    } else if (what == RESIZE) {
        MODEL_EXPECT(set_limit(c, n) == CNT_OK && set_limit(c, LIMIT) == CNT_OK);
    } else if (what == DRAIN) {
        MODEL_EXPECT(cnt_drain(&c->quota, CNT_FOREVER) == CNT_OK);
    } else if (what == TRY ? add(c, n)
                           : cnt_acquire(&c->quota, n, what == WAIT ? CNT_FOREVER : 1) == CNT_OK) {
        note_grant(n);
        model_yield(MODEL_HERE);
        notes.held -= n;
        while (!sub(c, n)) {
            MODEL_EXPECT(flavour == APPROX); /* the units are in another thread's reserve */
            model_yield(MODEL_HERE);
        }
    }
}

/* A thread that waits holds nothing, so every wait can end. */
static void any_mix_conserves_and_ends(unsigned me) {
    static const uint64_t amounts[] = {1, 1, 2, LIMIT / 2, LIMIT - 1, LIMIT};
    counter *const levels[] = {owned, rivalled, top};
    (void)me;
    for (int round = 0; round < 4; round++) {
        action what = (action)model_choose(flavour >= QUOTA ? ACTIONS : TRY + 1);
        counter *c = levels[model_choose(3)];
        act(what, c, amounts[model_choose(sizeof amounts / sizeof *amounts)]);
    }
    cnt_thread_detach();
}

/* The table ------------------------------------------------------------------------------------ */

enum {
    LIMITS = 1 << EXACT | 1 << SIGNAL,
    TREES = 1 << CHILD_AND_PARENT | 1 << SIBLINGS,
    ROOTS = 1 << QUOTA | 1 << QUOTA_WITHOUT_BARRIER,
    QUOTAS = ROOTS | TREES,
    EXACTS = LIMITS | QUOTAS,
    CHAINS = ROOTS | 1 << CHILD_AND_PARENT,
    LOSING = 1 << QUOTA_LOSING_BARRIER
};

#define NAMED(thread) #thread, thread

static const struct scenario {
    const char *name;
    void (*thread)(unsigned), (*before)(void), (*after)(void);
    unsigned subjects, threads, preemptions;
} scenarios[] = {
    {NAMED(a_unit_goes_to_owner_or_thief), owner_has_a_reserve, one_was_granted, EXACTS | LOSING, 2,
     3},
    {NAMED(a_unit_is_subtracted_once), owner_holds_one, one_was_granted, LIMITS, 2, 3},
    {NAMED(what_fits_is_never_refused), owner_holds_one, conserved, EXACTS, 2, 2},
    {NAMED(release_happens_before_acquire), owner_holds_one, conserved, EXACTS, 2, 2},
    {NAMED(owners_can_rob_each_other), both_have_reserves, one_was_granted, EXACTS | LOSING, 2, 2},
    {NAMED(exit_during_a_theft_loses_nothing), owner_has_a_reserve, one_was_refused, LIMITS | ROOTS,
     3, 1},
    {NAMED(an_exit_returns_the_reserve), owner_has_a_reserve, conserved,
     1 << APPROX | LIMITS | ROOTS, 2, 2},
    {NAMED(the_last_unit_is_a_lock), one_unit_is_left, some_were_granted, EXACTS, 2, 2},
    {NAMED(a_lowered_limit_stops_reserves), owner_holds_one, conserved_at_the_old_limit,
     1 << APPROX | EXACTS, 2, 2},
    {NAMED(a_release_wakes_the_waiter), owner_holds_one, conserved, QUOTAS, 2, 2},
    {NAMED(nobody_overtakes_a_waiter), owner_holds_one, conserved, QUOTAS, 2, 1},
    {NAMED(a_timeout_lets_the_next_go), owner_holds_one, conserved, QUOTAS, 2, 1},
    {NAMED(free_may_follow_the_drain), owner_holds_one, freed_memory_is_untouched, CHAINS, 2, 2},
    {NAMED(free_may_follow_waking_a_waiter), owner_holds_one, freed_memory_is_untouched, CHAINS, 2,
     2},
    {NAMED(a_drain_sees_a_racing_acquire), owner_has_a_reserve, drained_or_granted, QUOTAS, 2, 2},
    {NAMED(a_sloppy_read_is_a_past_value), gauge_is_one, gauge_is_zero, 1 << SLOPPY, 2, 3},
    {NAMED(a_rising_sloppy_read_never_falls), gauge_is_one, gauge_is_four, 1 << SLOPPY, 2, 3},
    {NAMED(any_mix_conserves_and_ends), unused, conserved, 1 << APPROX | EXACTS | LOSING, 3, 0},
};

/* A scenario that is too large for an exhaustive search gets more random executions. */
static bool check(const struct scenario *s, const char *name) {
    unsigned samples = s->preemptions ? 200 : 2000;
    return model_check(
        &(model_test){name, s->threads, s->preemptions, samples, s->before, s->thread, s->after});
}

static int check_matching(const char *prefix) {
    bool matched = false;
    for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++) {
        for (flavour = 0; flavour < SUBJECTS; flavour++) {
            char name[128];
            snprintf(name, sizeof name, "%s/%s", scenarios[i].name, subject_names[flavour]);
            if (!(scenarios[i].subjects >> flavour & 1) ||
                strncmp(name, prefix, strlen(prefix)) != 0)
                continue;
            matched = true;
            if (!check(&scenarios[i], name))
                return 1;
        }
    }
    if (!matched)
        fprintf(stderr, "no scenario starts with %s\n", prefix);
    return matched ? 0 : 2;
}

int main(int argc, char **argv) {
    int status = argc > 1 ? 0 : check_matching("");
    for (int i = 1; i < argc && !status; i++)
        status = check_matching(argv[i]);
    return status;
}
