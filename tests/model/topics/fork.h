/* The child of a fork: the other threads are gone, wherever they were, and so are the waiters. */

static jmp_buf vanished;

static void lose_the_owner(bool writes) {
    if (writes && owner_stops_here())
        longjmp(vanished, 1);
}

static void owner_will_be_lost(void) {
    owner_will_stop_in_either_call();
    if (tested->lender == NOWHERE && model_choose(2))
        track_exactly();
    before_each_step = lose_the_owner;
}

/* Does for the owner what the child's handler would. */
static void be_lost_in_a_fork(void) {
    if (!setjmp(vanished))
        acquire_or_release_one();
    before_each_step = NULL;
    cnt_thread_detach();
    cnt_impl_mcas_orphan_all();
    cnt_impl_queue_forget();
    model_barrier(MODEL_HERE);
}

/* The lost call happened at every level or at none, and no destroy waits for it. */
static void carry_on_in_the_child(void) {
    uint64_t value = value_of(owned);
    expect_before_or_after(value);
    MODEL_EXPECT(value_of(top) == value);
    MODEL_EXPECT(!stop.tracked || cnt_peak(&top->quota) == cnt_impl_base_max(value, HELD));
    MODEL_EXPECT(add(rivalled, LIMIT - value) && !add(owned, 1) && sub(rivalled, LIMIT - value));
    MODEL_EXPECT(sub(owned, value));
    shut_down();
}

static void a_fork_may_lose_a_thread_at_any_step(unsigned me) {
    meanwhile(me, be_lost_in_a_fork, carry_on_in_the_child);
}

/* The rival gets the owner's block, where a cell may still name the lost descriptor. */
static void inherit_the_block(void) {
    uint64_t value = value_of(top);
    char *block = selves[RIVAL].block;
    selves[RIVAL] = (cnt_impl_thread){.window = CNT_IMPL_SHUT};
    machine.keyed[RIVAL] = NULL;
    MODEL_EXPECT(cnt_thread_attach() == CNT_OK && selves[RIVAL].block != block);
    redraw(top);
    MODEL_EXPECT(has_spare(top) && add(top, 3));
    MODEL_EXPECT(add(rivalled, LIMIT - value - 3) && !add(top, 1));
    MODEL_EXPECT(sub(rivalled, LIMIT - value - 3) && sub(top, 3) && sub(owned, value));
    shut_down();
}

static void a_lost_operation_misleads_no_heir_of_its_block(unsigned me) {
    meanwhile(me, be_lost_in_a_fork, inherit_the_block);
}

/* The request blocked the root, and its memory has been reused. */
static void forked_with_a_waiter(void) {
    one_request_waits();
    then_free_the_request(&jobs.list[0]);
    cnt_impl_queue_forget();
}

static void waiters_from_before_a_fork_do_not_count(unsigned me) {
    if (me == OWNER) {
        bool granted = take(owned, 1);
        MODEL_EXPECT(granted || jobs.list[1].n);
        give(owned, 1U + granted);
    } else {
        submit(1, rivalled, LIMIT, NULL);
    }
}

/* The drain brings the level's generation up to date, and blocks nobody. */
static void a_new_waiter_revives_no_old_one(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(take(owned, 1));
    else
        MODEL_EXPECT(submit(1, rivalled, 0, NULL));
}

static void only_the_new_request_was_granted(void) {
    expect_untouched(&jobs.list[0].request, sizeof(cnt_request));
    the_second_was_granted();
}

static const scenario forks[] = {
    {NAMED(a_lost_operation_misleads_no_heir_of_its_block), owner_will_be_lost,
     freed_memory_is_untouched, HOT_TOP | PACKED_TOP, 0, 0},
    {NAMED(a_new_waiter_revives_no_old_one), forked_with_a_waiter, conserved, COLD_QUOTA, 1,
     STALE(3)},
    {NAMED(a_fork_may_lose_a_thread_at_any_step), owner_will_be_lost, freed_memory_is_untouched,
     NESTED | COLD_QUOTA | QUOTA, 0, 0},
    {NAMED(waiters_from_before_a_fork_do_not_count), forked_with_a_waiter,
     only_the_new_request_was_granted, COLD_QUOTA | COLD_TWINS, 2, 0},
    {0}};
