/* Drawing reserves, and the search for idle ones: one sweep marks a reserve, and the next takes it.
 */

static uint64_t reserves_out(void) {
    return cnt_impl_level_count(&top->quota.core, CNT_IMPL_RESERVES);
}

static void owner_has_a_second_chance(void) {
    owner_holds_one();
    model_act_as(RIVAL);
    sweep();
    MODEL_EXPECT(reserves_out() == 1);
}

static void a_sweep_loses_no_operation(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        MODEL_EXPECT(take(owned, 2));
    } else {
        sweep();
        sweep();
    }
}

static void a_sweep_spares_a_reserve_in_use(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        announce();
    } else if (announced()) {
        sweep();
        MODEL_EXPECT(reserves_out() == 1);
    }
}

static void idle_reserves_go(void) {
    model_act_as(RIVAL);
    sweep();
    sweep();
    MODEL_EXPECT(!reserves_out());
    conserved();
}

/* The sweep takes the reserve of a thread that has left without a fence. */
static void exit_during_a_sweep_loses_nothing(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        cnt_thread_detach();
    } else {
        sweep();
    }
}

/* The rival's call may find the room gone to the new reserve, at one level or at all. */
static void a_draw_hides_no_room(unsigned me) {
    if (me == OWNER)
        redraw(owned);
    else
        MODEL_EXPECT(take(rivalled, LIMIT - 1));
}

/* The rival's release may leave the word as the draw had found it. */
static void a_release_happens_before_the_use_of_a_reserve(unsigned me) {
    uint64_t n = me == OWNER ? 1 : LIMIT;
    if (me == OWNER)
        redraw(owned);
    if (take(owned, n)) {
        model_use_resource(MODEL_HERE);
        give(owned, n);
    }
}

static void a_draw_does_not_outlive_a_close(unsigned me) {
    if (me == RIVAL) {
        cnt_close(&top->quota);
        announce();
        return;
    }
    redraw(owned);
    bool closed = announced();
    MODEL_EXPECT(!take(owned, 1) || !closed);
}

static const scenario sweeps[] = {
    {NAMED(a_release_happens_before_the_use_of_a_reserve), ready, conserved, COLD_QUOTA, 2, 0},
    {NAMED(a_draw_hides_no_room), owner_holds_one, conserved, COLD_QUOTA | COLD_CHILD | HOT_MIDDLE,
     2, 0},
    {NAMED(a_draw_does_not_outlive_a_close), owner_holds_one, values_are_as_noted,
     COLD_QUOTA | COLD_CHILD, 2, 0},
    {NAMED(a_sweep_loses_no_operation), owner_has_a_second_chance, idle_reserves_go,
     LIMITS | HOT_ROOTS | HOT_MIDDLE | PACKED_TOP, 2, 0},
    {NAMED(a_sweep_spares_a_reserve_in_use), owner_has_a_second_chance, idle_reserves_go,
     SIGNAL | HOT_ROOTS | MIXED_TREES, 2, 0},
    {NAMED(exit_during_a_sweep_loses_nothing), owner_holds_one, idle_reserves_go,
     LIMITS | HOT_ROOTS | HOT_MIDDLE, 3, 0},
    {0}};
