/* Operations on the words of levels, and what other threads see without the lock. */

/* If the rival gets the root, the owner's charge cannot stand, and so may not be in the way. */
static void no_refusal_for_a_charge_taken_back(unsigned me) {
    if (me == OWNER)
        notes.granted[OWNER] = take(owned, LIMIT);
    else if ((notes.granted[RIVAL] = take(top, LIMIT - 1)))
        MODEL_EXPECT(take(owned, 1));
}

/* Whoever has seen it at either end of the path finds it at the other. */
static void a_release_is_one_step_at_all_levels(unsigned me) {
    if (me == OWNER) {
        give(owned, LIMIT);
    } else if (model_choose(2)) {
        MODEL_EXPECT(!take(top, 1) || take(owned, 1));
    } else {
        MODEL_EXPECT(value_of(owned) || take(top, LIMIT));
    }
}

static void an_acquire_is_one_step_at_all_levels(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
    } else if (model_choose(2)) {
        MODEL_EXPECT(!value_of(top) || cnt_drain(&owned->quota, 0) == CNT_TIMEOUT);
    } else {
        MODEL_EXPECT(!value_of(owned) || !take(top, LIMIT));
    }
}

static void someone_was_promoted(void) {
    MODEL_EXPECT(cnt_impl_walk_offset_of(&owned->quota.core.place) || machine.a_try_failed);
    conserved();
}

/* Whoever comes first goes for a reserve. The rival may then need it back. */
static void promotion_loses_no_operation(unsigned me) {
    MODEL_EXPECT(take(owned, 1));
    if (me == OWNER)
        give(owned, 1);
    else
        MODEL_EXPECT(take(top, 3 * LIMIT / 4));
}

/* One thread goes for a reserve, one charges the same words, and one may have to steal. */
static void promotion_charge_and_theft_agree(unsigned me) {
    MODEL_EXPECT(me == THIRD ? take(top, 3 * LIMIT / 4) : take(owned, 1));
}

/* As from a static initialiser. */
static void never_used(void) {
    unused();
    CNT_IMPL_STORE(&top->quota.core.word, 0, RELAXED);
    CNT_IMPL_STORE(&top->quota.core.ceiling, 0, RELAXED);
}

static void a_first_use_keeps_a_new_limit(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(take(top, 1));
    else
        set_limit(top, 1);
}

static void the_new_limit_holds(void) {
    MODEL_EXPECT(!add(top, 1));
    conserved();
}

static void owner_holds_two(void) { owner_holds(2); }

/* The lock moves the value between the word and the ledger, and a draw adds to the claim. */
static void a_read_without_the_lock_is_whole(unsigned me) {
    if (me == OWNER) {
        uint64_t value = value_of(owned);
        MODEL_EXPECT(value == 2 || value == 3);
        return;
    }
    set_limit(owned, LIMIT - 1);
    MODEL_EXPECT(take(owned, 1));
}

/* The word has too little for the owner while a reserve is out, so it asks the ledger. */
static void owner_holds_half(void) {
    owner_holds(LIMIT / 2);
    model_act_as(RIVAL);
    draw_reserve(rivalled);
}

static void the_ledger_refuses_only_what_is_too_much(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, LIMIT / 2 - 2));
        return;
    }
    set_limit(top, LIMIT - 1);
    MODEL_EXPECT(take(rivalled, 1));
}

/* No word can hold this room. */
static void limits_are_the_largest(void) {
    ready();
    for (level at = TOP; at < LEVELS; at++) {
        if (made[at])
            change_limit(&counters[at], CNT_LIMIT_MAX);
    }
}

static void the_largest_limit_is_exact(unsigned me) {
    MODEL_EXPECT(take(used_by(me), me == OWNER ? 1 : cnt_impl_level_most_spare(true)));
    notes.granted[me] =
        take(used_by(me), me == OWNER ? 1 : CNT_LIMIT_MAX - cnt_impl_level_most_spare(true) - 1);
}

static void no_force_passes_the_largest(void) {
    MODEL_EXPECT(cnt_force_acquire(&owned->quota, CNT_LIMIT_MAX) == CNT_TOO_LARGE);
    MODEL_EXPECT(!add(owned, UINT64_MAX));
    give(rivalled, notes.held[TOP] - 1 - notes.granted[OWNER]);
    one_was_granted();
}

static const scenario cold[] = {
    {NAMED(no_refusal_for_a_charge_taken_back), ready, one_was_granted,
     COLD_TREES | MIXED_TREES | PROMOTING, 2, 0},
    {NAMED(a_release_is_one_step_at_all_levels), owner_holds_all, conserved, COLD_TREES | PROMOTING,
     3, 0},
    {NAMED(an_acquire_is_one_step_at_all_levels), ready, conserved, COLD_TREES | MIXED_TREES, 2, 0},
    {NAMED(promotion_loses_no_operation), ready, someone_was_promoted, PROMOTING, 2, 0},
    {NAMED(promotion_charge_and_theft_agree), ready, conserved, PROMOTING, 1, THREE_THREADS},
    {NAMED(a_first_use_keeps_a_new_limit), never_used, the_new_limit_holds, COLD_EXACT | COLD_QUOTA,
     3, 0},
    {NAMED(a_read_without_the_lock_is_whole), owner_holds_two, conserved,
     COLD_EXACT | COLD_CHILD | PROMOTING, 2, 0},
    {NAMED(the_ledger_refuses_only_what_is_too_much), owner_holds_half, conserved,
     EXACT | COLD_QUOTA | COLD_TWINS, 2, 0},
    {NAMED(the_largest_limit_is_exact), limits_are_the_largest, no_force_passes_the_largest,
     COLD_QUOTA | COLD_TWINS | HOT_MIDDLE, 2, 0},
    {0}};
