/* The search for idle reserves: one sweep doubts a reserve, and the next takes it. */

static void sweep(void) {
    cnt_impl_tree tree;
    cnt_impl_tree_begin(&tree, &top->quota.core, tested->kind);
    cnt_impl_theft_sweep(&top->quota.core);
    cnt_impl_tree_end(&tree, &top->quota.core);
}

static uint64_t reserves_out(void) {
    return cnt_impl_level_count(&top->quota.core, CNT_IMPL_RESERVES);
}

static void owner_is_in_doubt(void) {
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

static const scenario sweeps[] = {{NAMED(a_sweep_loses_no_operation), owner_is_in_doubt,
                                   idle_reserves_go, LIMITS | HOT_ROOTS | HOT_MIDDLE | PACKED_TOP,
                                   2, 0},
                                  {NAMED(a_sweep_spares_a_reserve_in_use), owner_is_in_doubt,
                                   idle_reserves_go, SIGNAL | HOT_ROOTS | MIXED_TREES, 2, 0},
                                  {NAMED(exit_during_a_sweep_loses_nothing), owner_holds_one,
                                   idle_reserves_go, LIMITS | HOT_ROOTS | HOT_MIDDLE, 3, 0},
                                  {0}};
