/* Descriptors of the multi-word CAS: reused under a helper, shared by two threads, or used up. */

/* The owner's descriptor is reused for other words and values while the rival reads through it. */
static void a_reused_descriptor_misleads_no_reader(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
        MODEL_EXPECT(take(&counters[SIBLING], 4));
    } else if (model_choose(2)) {
        MODEL_EXPECT(value_of(owned) <= 1);
    } else {
        uint64_t value = value_of(top);
        MODEL_EXPECT(value == 8 || value == 9 || value == 13);
    }
}

static void a_reused_descriptor_misleads_no_helper(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
        MODEL_EXPECT(take(&counters[SIBLING], 4));
    } else {
        MODEL_EXPECT(take(top, 2));
    }
}

static void there_is_a_sibling(void) {
    ready();
    MODEL_EXPECT(take(make_level(SIBLING), 8));
}

static cnt_quota other_root, other_child;

static void there_is_another_tree(void) {
    nothing_is_freed();
    MODEL_EXPECT(cnt_quota_init(&other_root, LIMIT) == CNT_OK);
    MODEL_EXPECT(cnt_quota_init_child(&other_child, LIMIT, &other_root) == CNT_OK);
}

/* The root's reserve still names the descriptor when that goes on to another tree. */
static void a_reused_descriptor_misleads_no_thief(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
        MODEL_EXPECT(cnt_try_acquire(&other_child, 2));
    } else {
        set_limit(top, 3);
    }
}

/* The destroy may find the release's descriptor at work in the other tree. */
static void a_reused_descriptor_misleads_no_destroy(unsigned me) {
    if (me == OWNER) {
        release_the_last();
        MODEL_EXPECT(cnt_try_acquire(&other_child, 2));
        return;
    }
    cnt_close(&owned->quota);
    if (cnt_drain(&owned->quota, 0) == CNT_OK)
        destroy_and_free(owned);
}

/* The second acquire is a plain store to the reserve that the first went through. */
static void an_ended_operation_misleads_no_thief(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(take(owned, 1) && take(top, 2));
    else
        set_limit(top, 3);
}

/* As if threads had stopped with them. */
static void leave_descriptors(size_t count) {
    for (size_t i = count; i < CNT_IMPL_DESCRIPTORS; i++)
        CNT_IMPL_STORE(&runtime.descriptors[i].status, CNT_IMPL_MCAS_PENDING, RELAXED);
}

static void one_descriptor_or_none_is_left(void) {
    owner_holds_one();
    leave_descriptors(model_choose(2));
    selves[RIVAL].descriptor = 0;
}

static void descriptors_may_run_out(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        MODEL_EXPECT(take(rivalled, LIMIT - 1));
}

/* The third thread may get units that the rival's repair has put in the word. */
static void a_helped_release_happens_before_the_acquire(unsigned me) {
    if (me == OWNER)
        release_the_last();
    else if (me == RIVAL)
        set_limit(top, LIMIT);
    else if (take(top, LIMIT))
        model_use_resource(MODEL_HERE);
}

static void two_helpers_agree(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        MODEL_EXPECT(take(me == RIVAL ? rivalled : top, 2));
}

static const scenario mcas[] = {
    {NAMED(a_reused_descriptor_misleads_no_reader), there_is_a_sibling, conserved,
     COLD_CHILD | COLD_TWINS, 3, 0},
    {NAMED(a_reused_descriptor_misleads_no_helper), there_is_a_sibling, conserved,
     COLD_CHILD | COLD_TWINS, 3, 0},
    {NAMED(a_reused_descriptor_misleads_no_thief), there_is_another_tree, conserved, PACKED_TOP, 3,
     0},
    {NAMED(a_reused_descriptor_misleads_no_destroy), there_is_another_tree,
     the_root_is_empty_either_way, COLD_CHILD, 2, FREES},
    {NAMED(an_ended_operation_misleads_no_thief), ready, conserved, HOT_TOP | PACKED_TOP, 2, 0},
    {NAMED(descriptors_may_run_out), one_descriptor_or_none_is_left, conserved,
     COLD_TWINS | HOT_TOP, 2, 0},
    {NAMED(a_helped_release_happens_before_the_acquire), owner_holds_one, conserved, COLD_CHILD, 1,
     THREE_THREADS},
    {NAMED(two_helpers_agree), owner_holds_one, conserved, COLD_TWINS, 1, THREE_THREADS},
    {0}};
