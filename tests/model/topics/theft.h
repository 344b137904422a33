/* Exactness while reserves are lent and stolen, or while there are none. */

static void both_have_reserves(void) {
    ready();
    model_act_as(RIVAL);
    draw_reserve(rivalled);
}

static void one_unit_is_left(void) {
    ready();
    model_act_as(RIVAL);
    MODEL_EXPECT(take(rivalled, LIMIT - 1));
}

static void some_were_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] || notes.granted[RIVAL]);
    conserved();
}

static void one_was_refused(void) {
    MODEL_EXPECT(notes.held[TOP] == LIMIT || notes.held[TOP] == 2);
    conserved();
}

static void a_unit_goes_to_owner_or_thief(unsigned me) {
    notes.granted[me] = take(used_by(me), me == OWNER ? 1 : LIMIT);
}

static void a_unit_is_subtracted_once(unsigned me) {
    notes.granted[me] = sub(top, 1);
    note_release(top, notes.granted[me]);
}

/* The owner's counter returns to an earlier value, which must not fool cnt_impl_cell_settle. */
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
    MODEL_EXPECT(take(used_by(me), 1));
    notes.granted[me] = take(used_by(me), LIMIT - 2);
}

/* The third thread may inherit the owner's block, with the reserve that is being stolen. */
static void exit_during_a_theft_loses_nothing(unsigned me) {
    take(used_by(me), me == RIVAL ? LIMIT - 1 : 1);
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
    notes.granted[me] = take(used_by(me), 1);
    if (notes.granted[me]) {
        model_use_resource(MODEL_HERE);
        give(used_by(me), 1);
    }
}

static void a_lowered_limit_stops_reserves(unsigned me) {
    if (me == OWNER) {
        bool lowered = announced();
        MODEL_EXPECT(!take(owned, 1) || !lowered);
    } else {
        set_limit(top, 1);
        announce();
    }
}

static void a_forced_acquire_stops_reserves(unsigned me) {
    if (me == OWNER) {
        bool forced = announced();
        bool granted = add(owned, 1);
        MODEL_EXPECT(!granted || !forced);
        note_units(owned, granted);
    } else {
        MODEL_EXPECT(cnt_force_acquire(&rivalled->quota, LIMIT) == CNT_OK);
        note_units(rivalled, LIMIT);
        announce();
    }
}

static void conserved_after_the_debt(void) {
    values_are_as_noted();
    give(owned, 1);
    MODEL_EXPECT(!add(owned, 1));
    give(rivalled, LIMIT);
    conserved();
}

static const scenario theft[] = {
    {NAMED(a_unit_goes_to_owner_or_thief), ready, one_was_granted,
     (EXACTS | LOSING_BARRIER) & ~(MIXED_TREES | PROMOTING), 3, 0},
    {NAMED(a_unit_goes_to_owner_or_thief), ready, one_was_granted, MIXED_TREES | PROMOTING, 2, 0},
    {NAMED(a_unit_is_subtracted_once), owner_holds_one, one_was_granted, LIMITS | COLD_EXACT, 3, 0},
    {NAMED(what_fits_is_never_refused), owner_holds_one, conserved, EXACTS, 2, 0},
    {NAMED(release_happens_before_acquire), owner_holds_one, conserved, EXACTS, 2, 0},
    {NAMED(owners_can_rob_each_other), both_have_reserves, one_was_granted,
     LIMITS | HOT_QUOTAS | LOSING_BARRIER | HOT_MIDDLE, 2, 0},
    {NAMED(exit_during_a_theft_loses_nothing), ready, one_was_refused, LIMITS | HOT_ROOTS, 1,
     THREE_THREADS},
    {NAMED(an_exit_returns_the_reserve), ready, conserved, APPROX | LIMITS | HOT_ROOTS | HOT_MIDDLE,
     2, 0},
    {NAMED(the_last_unit_is_a_lock), one_unit_is_left, some_were_granted, EXACTS, 2, 0},
    {NAMED(a_lowered_limit_stops_reserves), owner_holds_one, conserved, APPROX | EXACTS, 2, 0},
    {NAMED(a_forced_acquire_stops_reserves), owner_holds_one, conserved_after_the_debt, QUOTAS, 2,
     0},
    {0}};
