/* Moving units from the owner's quota to the rival's, which share the root at least. */

static cnt_status transfer(uint64_t n) {
    cnt_status status = cnt_transfer(&owned->quota, &rivalled->quota, n);
    if (status == CNT_OK) {
        note_release(owned, n);
        note_units(rivalled, n);
    }
    return status;
}

static void a_shared_level_sees_no_transfer(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(transfer(1) == CNT_OK);
    } else {
        MODEL_EXPECT(!take(top, LIMIT));
        MODEL_EXPECT(value_of(top) == 1);
    }
}

/* Whoever has seen it at either end finds it at the other. */
static void a_transfer_is_one_step(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(transfer(1) == CNT_OK);
    else if (model_choose(2))
        MODEL_EXPECT(value_of(owned) || value_of(rivalled));
    else
        MODEL_EXPECT(!value_of(rivalled) || !value_of(owned));
}

static void the_target_has_room_for_one(void) {
    owner_holds_one();
    change_limit(rivalled, 1);
}

static void a_transfer_or_an_acquire_gets_the_room(unsigned me) {
    notes.granted[me] = me == OWNER ? transfer(1) == CNT_OK : take(rivalled, 1);
}

static void a_transfer_wakes_a_drain(unsigned me) {
    if (me == OWNER) {
        model_use_resource(MODEL_HERE);
        note_release(owned, 1);
        note_units(rivalled, 1);
        MODEL_EXPECT(cnt_transfer(&owned->quota, &rivalled->quota, 1) == CNT_OK);
        return;
    }
    cnt_close(&owned->quota);
    MODEL_EXPECT(cnt_drain(&owned->quota, CNT_FOREVER) == CNT_OK);
    model_use_resource(MODEL_HERE);
    destroy_and_free(owned);
}

static void the_target_has_the_unit(void) {
    freed_memory_is_untouched();
    values_are_as_noted();
}

/* The owner's release may be in a reserve. One unit is left for a transfer, and never two. */
static void a_transfer_leaves_other_units_alone(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        MODEL_EXPECT(transfer(1) == CNT_OK && transfer(2) == CNT_INVALID);
}

static void owner_holds_a_pair(void) { owner_holds(2); }

enum { APART = SIBLINGS | COLD_TWINS | HOT_TOP | HOT_MIDDLE | HOT_LEAF };

static const scenario transfers[] = {
    {NAMED(a_shared_level_sees_no_transfer), owner_holds_one, conserved, APART, 2, 0},
    {NAMED(a_transfer_is_one_step), owner_holds_one, conserved, APART, 2, 0},
    {NAMED(a_transfer_or_an_acquire_gets_the_room), the_target_has_room_for_one, one_was_granted,
     APART, 2, 0},
    {NAMED(a_transfer_wakes_a_drain), nothing_is_freed, the_target_has_the_unit,
     COLD_TWINS | HOT_LEAF, 2, FREES},
    {NAMED(a_transfer_leaves_other_units_alone), owner_holds_a_pair, conserved,
     COLD_TWINS | HOT_MIDDLE | HOT_LEAF, 2, 0},
    {0}};
