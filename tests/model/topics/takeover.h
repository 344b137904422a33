/* A thief drops the lock for its barrier. Others go on meanwhile, and may make the theft for it. */

/* Each thread stops in its first barrier, if the scenario has set that. */
static struct {
    bool stops[MODEL_THREADS], has_stopped[MODEL_THREADS], is_done[MODEL_THREADS];
    bool after[MODEL_THREADS]; /* it stops when the barrier has had its effect, and not before */
    const bool *until[MODEL_THREADS];
} thieves;

static void stop_in_the_barrier(bool after) {
    unsigned me = model_thread();
    if (thieves.stops[me] && thieves.after[me] == after) {
        thieves.stops[me] = false;
        raise_flag(&thieves.has_stopped[me]);
        await_flag(thieves.until[me]);
    }
}

static void will_stop(unsigned thread, bool after, const bool *until) {
    thieves.stops[thread] = true;
    thieves.after[thread] = after;
    thieves.until[thread] = until;
}

static void the_rival_will_stop(void) {
    memset(&stop, 0, sizeof stop);
    memset(&thieves, 0, sizeof thieves);
    ready();
    machine.in_barrier = stop_in_the_barrier;
    will_stop(RIVAL, model_choose(2), &thieves.is_done[OWNER]);
}

static void a_thief_in_its_barrier_delays_nobody(unsigned me) {
    if (me == RIVAL) {
        notes.granted[RIVAL] = take(rivalled, LIMIT);
        return;
    }
    await_flag(&thieves.has_stopped[RIVAL]);
    MODEL_EXPECT(value_of(top) == 0);
    MODEL_EXPECT(take(owned, LIMIT) && !take(owned, 1));
    notes.granted[OWNER] = model_choose(2);
    if (!notes.granted[OWNER])
        give(owned, LIMIT);
    raise_flag(&thieves.is_done[OWNER]);
}

/* The owner's calls may open the words that the rival had locked. */
static void a_thief_may_take_over_from_another(unsigned me) {
    if (me == OWNER && take(owned, LIMIT))
        give(owned, LIMIT);
    notes.granted[me] = take(used_by(me), LIMIT);
}

static void two_thieves_will_stop(void) {
    the_rival_will_stop();
    will_stop(RIVAL, true, &thieves.has_stopped[THIRD]);
    will_stop(THIRD, false, &thieves.is_done[RIVAL]);
}

/* The rival gets the lock back while a new reserve is revoked, and its last store is not fenced. */
static void a_barrier_covers_no_later_round(unsigned me) {
    if (me == OWNER) {
        await_flag(&thieves.has_stopped[RIVAL]);
        MODEL_EXPECT(take(owned, 1));
        give(owned, 1);
        draw_reserve(owned);
        MODEL_EXPECT(take(owned, 1));
    } else {
        if (me == THIRD)
            await_flag(&thieves.is_done[OWNER]);
        MODEL_EXPECT(!take(rivalled, LIMIT));
    }
    raise_flag(&thieves.is_done[me]);
}

static const scenario takeover[] = {
    {NAMED(a_thief_in_its_barrier_delays_nobody), the_rival_will_stop, one_was_granted,
     QUOTA | CHILD_AND_PARENT | SIBLINGS | HOT_TOP | HOT_MIDDLE | HOT_LEAF, 0, 0},
    {NAMED(a_thief_may_take_over_from_another), ready, one_was_granted, QUOTA | HOT_MIDDLE, 3, 0},
    {NAMED(a_barrier_covers_no_later_round), two_thieves_will_stop, conserved, QUOTA | SIBLINGS, 0,
     THREE_THREADS},
    {0}};
