/* A running caller may overtake a sleeper, which is woken to compete and is not handed its units.
 */

enum { PATIENCE = 1000 }; /* in nanoseconds: a sleeper's alarm may ring at any point */

static void allow_barging(uint64_t ns) {
    for (level at = level_of(rivalled); at != NOWHERE; at = parents[at])
        cnt_quota_allow_barging(&counters[at].quota, ns);
}

static void barging_for(uint64_t ns) {
    nobody_waits();
    allow_barging(ns);
}

/* The sleeper has no alarm, so a lost wake-up is a deadlock. */
static void barging_never_ends(void) { barging_for(CNT_FOREVER); }
static void barging_ends(void) { barging_for(PATIENCE); }

static void barge_once(void) {
    if (take(owned, 1)) {
        model_use_resource(MODEL_HERE);
        give(owned, 1);
    }
}

static void barging_loses_no_wake_up(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        model_use_resource(MODEL_HERE);
        return;
    }
    await_sleeper();
    give(owned, 1);
    barge_once();
}

static void what_fits_overtakes_a_sleeper(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        return;
    }
    await_sleeper();
    MODEL_EXPECT(take(owned, 1));
    give(owned, 2);
}

/* The sleeper may have been woken to compete, and not have run since. */
static void nobody_overtakes_an_overdue_sleeper(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        return;
    }
    await_sleeper();
    give(owned, 1);
    machine.now += PATIENCE + 1;
    MODEL_EXPECT(!take(owned, 1));
}

static void a_timeout_may_race_a_wake_up(unsigned me) {
    if (me == OWNER) {
        await_sleeper();
        give(owned, 1);
        barge_once();
        return;
    }
    cnt_status status = cnt_acquire(&rivalled->quota, LIMIT, 1);
    MODEL_EXPECT(status == CNT_OK || status == CNT_TIMEOUT);
    if (status == CNT_OK)
        note_grant(rivalled, LIMIT);
}

/* Whether the sleeper competes, times out or is cancelled, the request behind it gets its turn. */
static void a_sleeper_that_leaves_strands_no_request(unsigned me) {
    static jmp_buf end;
    if (me == OWNER) {
        await_sleeper();
        submit(1, owned, LIMIT, NULL);
        give(owned, 1);
    } else if (!setjmp(end)) {
        machine.cancelled[RIVAL] = model_choose(2) ? &end : NULL;
        if (cnt_acquire(&rivalled->quota, LIMIT, 1) == CNT_OK)
            cnt_release(&rivalled->quota, LIMIT);
    }
}

/* The first sleeper may be cancelled after it was woken, and must pass the wake-up on. */
static void a_second_sleeper_is_not_forgotten(unsigned me) {
    static jmp_buf end;
    if (me == OWNER) {
        await_sleepers(2);
        give(owned, 1);
    } else if (me == THIRD) {
        await_sleeper();
        wait_for(owned, LIMIT);
        give(owned, LIMIT);
    } else if (!setjmp(end)) {
        machine.cancelled[RIVAL] = model_choose(2) ? &end : NULL;
        wait_for(rivalled, LIMIT);
        give(rivalled, LIMIT);
    }
}

/* One release has room for both sleepers, and neither gives anything back. */
static void one_release_wakes_all_that_fit(unsigned me) {
    if (me == OWNER) {
        await_sleepers(2);
        give(owned, LIMIT);
    } else {
        wait_for(used_by(me), 1);
    }
}

static void all_is_held_and_barging_never_ends(void) {
    barging_never_ends();
    MODEL_EXPECT(take(owned, LIMIT - 1));
}

static void ending_barging_strands_nobody(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        return;
    }
    await_sleeper();
    give(owned, 1);
    allow_barging(0);
    MODEL_EXPECT(!take(owned, 1));
}

enum { BARGED = QUOTA | COLD_QUOTA | COLD_TWINS };

static const scenario barging[] = {
    {NAMED(barging_loses_no_wake_up), barging_never_ends, conserved, BARGED | HOT_MIDDLE, 2, 0},
    {NAMED(what_fits_overtakes_a_sleeper), barging_never_ends, conserved, BARGED, 1, 0},
    {NAMED(nobody_overtakes_an_overdue_sleeper), barging_ends, conserved, BARGED, 1, 0},
    {NAMED(a_timeout_may_race_a_wake_up), barging_never_ends, conserved, COLD_QUOTA | COLD_CHILD, 1,
     0},
    {NAMED(a_sleeper_that_leaves_strands_no_request), barging_never_ends, the_second_was_granted,
     COLD_QUOTA | COLD_CHILD, 1, 0},
    {NAMED(a_second_sleeper_is_not_forgotten), barging_never_ends, conserved, COLD_QUOTA, 0,
     THREE_THREADS},
    {NAMED(one_release_wakes_all_that_fit), all_is_held_and_barging_never_ends, conserved,
     COLD_QUOTA | COLD_TWINS, 0, THREE_THREADS},
    {NAMED(ending_barging_strands_nobody), barging_never_ends, conserved, COLD_QUOTA | COLD_TWINS,
     1, 0},
    {0}};
