/* What a fork relies on: no word is busy behind the shut gate, and old waiters are forgotten. */

static void gate_is_new_or_known(void) {
    owner_holds_one();
    if (model_choose(2))
        memset(&cnt_impl_gate, 0, sizeof cnt_impl_gate);
}

/* The child would see the words as they are now. Only the owner has changed them. */
static void expect_a_whole_copy(void) {
    for (level at = level_of(owned); at != NOWHERE; at = parents[at]) {
        const cnt_impl_level *c = &counters[at].quota.core;
        MODEL_EXPECT(cnt_impl_level_state(CNT_IMPL_LOAD(&c->word, RELAXED)) != CNT_IMPL_BUSY);
        MODEL_EXPECT(cnt_impl_level_reserved(&top->quota.core) ||
                     cnt_impl_level_claim(c) == cnt_impl_level_claim(&top->quota.core));
    }
}

static void a_fork_catches_no_busy_word(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        MODEL_EXPECT(take(owned, 2));
        return;
    }
    cnt_impl_hold hold = cnt_impl_tree_lock(&top->quota.core);
    cnt_impl_gate_shut();
    expect_a_whole_copy();
    cnt_impl_gate_reopen();
    cnt_impl_tree_unlock(&hold);
}

/* The request blocked the root, and its memory has been reused. */
static void forked_with_a_waiter(void) {
    one_request_waits();
    then_free_the_request(&jobs.list[0]);
    cnt_impl_queue_forget();
}

static void only_this_eras_waiters_count(unsigned me) {
    if (me == OWNER) {
        bool granted = take(owned, 1);
        MODEL_EXPECT(granted || jobs.list[1].n);
        give(owned, 1U + granted);
    } else {
        submit(1, rivalled, LIMIT, NULL);
    }
}

static void only_the_new_request_was_granted(void) {
    expect_untouched(&jobs.list[0].request, sizeof(cnt_request));
    the_second_was_granted();
}

static const scenario forks[] = {{NAMED(a_fork_catches_no_busy_word), gate_is_new_or_known,
                                  conserved, COLD_CHILD | PACKED_TOP, 2, 0},
                                 {NAMED(only_this_eras_waiters_count), forked_with_a_waiter,
                                  only_the_new_request_was_granted, COLD_QUOTA | COLD_TWINS, 2, 0},
                                 {0}};
