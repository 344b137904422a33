/* Waiters at several levels of one tree. They are requests, so that two threads can move many. */

enum { EARLY, LATE };

/* The root is full. The early request is blocked at LEAF, whose limit is 2. The late one has passed
 * TWIN and CHILD, and blocks the root. */
static void two_wait_at_two_levels(void) {
    ready();
    forget_jobs();
    change_limit(&counters[LEAF], 2);
    MODEL_EXPECT(take(&counters[LEAF], 1) && take(make_level(SIBLING), LIMIT - 1));
    MODEL_EXPECT(submit(EARLY, &counters[LEAF], 2, NULL) && submit(LATE, &counters[TWIN], 2, NULL));
}

/* The early request passes its leaf before there is room for either, so the late one must give up
 * its pass. */
static void an_earlier_waiter_recalls_a_later(unsigned me) {
    give(&counters[me == OWNER ? LEAF : SIBLING], 1);
}

static void the_early_one_went_first(void) {
    MODEL_EXPECT(answer_to(EARLY) == CNT_OK && answer_to(LATE) == CNT_PENDING);
    give(&counters[SIBLING], 2);
    the_second_was_granted();
}

/* A waiter that is blocked in its own quota holds up nobody else. */
static void a_waiter_blocks_only_its_level(unsigned me) {
    if (me == OWNER) {
        give(&counters[SIBLING], 4);
        announce();
    } else {
        bool room = announced();
        MODEL_EXPECT(!take(&counters[LEAF], 1));
        MODEL_EXPECT(take(&counters[CHILD], 1) || !room);
    }
}

static void the_late_one_went_first(void) {
    MODEL_EXPECT(answer_to(EARLY) == CNT_PENDING && answer_to(LATE) == CNT_OK);
    give(&counters[LEAF], 1);
    MODEL_EXPECT(answer_to(EARLY) == CNT_OK);
    conserved();
}

static void the_twin_is_narrow(void) {
    two_wait_at_two_levels();
    change_limit(&counters[TWIN], 2);
}

/* The late request has passed a level whose room then goes. */
static void a_forced_acquire_recalls_a_waiter(unsigned me) {
    if (me == OWNER) {
        notes.granted[OWNER] = announced();
        give(&counters[SIBLING], 4);
    } else {
        MODEL_EXPECT(cnt_force_acquire(&counters[TWIN].quota, 1) == CNT_OK);
        announce();
    }
}

static void the_late_one_waits_for_the_debt(void) {
    MODEL_EXPECT(!notes.granted[OWNER] || answer_to(LATE) == CNT_PENDING);
    MODEL_EXPECT(sub(&counters[TWIN], 1));
    the_late_one_went_first();
}

/* CHILD is closed, or becomes too small for both. The third request is behind them at the root. */
static void three_wait(void) {
    two_wait_at_two_levels();
    MODEL_EXPECT(submit(2, &counters[SIBLING], 1, NULL));
}

static void a_review_answers_whom_it_shuts_out(unsigned me) {
    if (me == OWNER)
        give(&counters[SIBLING], 1);
    else if ((notes.granted[RIVAL] = model_choose(2)))
        cnt_close(&counters[CHILD].quota);
    else
        set_limit(&counters[CHILD], 1);
}

static void only_the_third_was_granted(void) {
    cnt_status reason = notes.granted[RIVAL] ? CNT_CLOSED : CNT_TOO_LARGE;
    MODEL_EXPECT(answer_to(EARLY) == reason && answer_to(LATE) == reason && answer_to(2) == CNT_OK);
    values_are_as_noted();
}

static void a_raised_limit_serves_the_waiters(unsigned me) {
    if (me == OWNER) {
        give(&counters[SIBLING], 4);
    } else {
        notes.limits[LEAF] = 3;
        set_limit(&counters[LEAF], 3);
    }
}

static void both_were_granted(void) {
    MODEL_EXPECT(answer_to(EARLY) == CNT_OK);
    the_second_was_granted();
}

static const scenario queue[] = {{NAMED(an_earlier_waiter_recalls_a_later), two_wait_at_two_levels,
                                  the_early_one_went_first, COLD_TWINS | HOT_LEAF, 2, 0},
                                 {NAMED(a_waiter_blocks_only_its_level), two_wait_at_two_levels,
                                  the_late_one_went_first, COLD_TWINS, 2, 0},
                                 {NAMED(a_forced_acquire_recalls_a_waiter), the_twin_is_narrow,
                                  the_late_one_waits_for_the_debt, COLD_TWINS, 2, 0},
                                 {NAMED(a_review_answers_whom_it_shuts_out), three_wait,
                                  only_the_third_was_granted, COLD_TWINS, 2, 0},
                                 {NAMED(a_raised_limit_serves_the_waiters), two_wait_at_two_levels,
                                  both_were_granted, COLD_TWINS, 2, 0},
                                 {0}};
