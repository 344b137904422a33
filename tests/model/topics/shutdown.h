/* Close, drain and destroy, with the memory freed at once while other calls are still returning. */

static bool freed[LEVELS];

static void destroy_and_free(counter *c) {
    machine.may_poll = true; /* for a release that has yet to return */
    cnt_destroy(&c->quota);
    cnt_destroy(&c->quota); /* which must find nothing left to do */
    made[level_of(c)] = false;
    freed[level_of(c)] = true;
    model_free(c, sizeof *c);
}

static void free_the_tree(void) {
    model_use_resource(MODEL_HERE);
    for (level at = LEVELS; at-- > TOP;) {
        if (made[at])
            destroy_and_free(&counters[at]);
    }
}

static void shut_down(void) {
    cnt_close(&top->quota);
    MODEL_EXPECT(cnt_drain(&top->quota, CNT_FOREVER) == CNT_OK);
    free_the_tree();
}

static void nothing_is_freed(void) {
    nobody_waits();
    memset(freed, 0, sizeof freed);
}

static void freed_memory_is_untouched(void) {
    MODEL_EXPECT(freed[level_of(owned)]);
    for (level at = TOP; at < LEVELS; at++) {
        if (freed[at])
            expect_untouched(&counters[at], sizeof *counters);
    }
}

static void release_the_last(void) {
    model_use_resource(MODEL_HERE);
    give(owned, 1);
}

/* The next quota gets the freed slot, and so the cell that the release may still be using. */
static void free_may_follow_the_drain(unsigned me) {
    static cnt_quota next;
    if (me == OWNER) {
        release_the_last();
    } else {
        shut_down();
        MODEL_EXPECT(cnt_quota_init(&next, LIMIT) == CNT_OK);
        MODEL_EXPECT(cnt_try_acquire(&next, LIMIT));
    }
}

/* At exit, [life] frees the block of each thread that has not been robbed. */
static void exit_may_follow_the_destroy(unsigned me) {
    if (me == OWNER) {
        release_the_last();
        return;
    }
    shut_down();
    cnt_impl_block *block = (cnt_impl_block *)(void *)selves[OWNER].block;
    if (!CNT_IMPL_LOAD(&block->limit_state.robbed, RELAXED))
        model_free(block, ARENA_USED);
}

/* As after a sweep of the owner's that did not get the lock back. */
static void the_owner_has_revoked_its_own(void) {
    cnt_impl_tree tree;
    nothing_is_freed();
    cnt_impl_tree_lock(&tree, &top->quota.core, true);
    cnt_impl_theft_revoke_below(&top->quota.core);
    cnt_impl_tree_unlock(&tree);
}

static void exit_may_follow_an_unfinished_sweep(unsigned me) { exit_may_follow_the_destroy(me); }

/* A release that is not over comes to the lock here, and is still opening the ancestors. */
static void a_child_may_go_while_its_tree_lives(unsigned me) {
    if (me == OWNER) {
        release_the_last();
        return;
    }
    cnt_close(&owned->quota);
    while (cnt_drain(&owned->quota, 0) != CNT_OK)
        model_yield(MODEL_HERE);
    model_use_resource(MODEL_HERE);
    destroy_and_free(owned);
}

static void the_root_is_empty(void) {
    freed_memory_is_untouched();
    MODEL_EXPECT(add(top, LIMIT) && !add(top, 1));
}

static void a_destroy_returns_what_was_held(unsigned me) {
    if (me == OWNER) {
        note_release(owned, 1);
        destroy_and_free(owned);
    } else {
        wait_for(rivalled, LIMIT);
        give(rivalled, LIMIT);
    }
}

static void free_may_follow_waking_a_waiter(unsigned me) {
    if (me == RIVAL) {
        MODEL_EXPECT(cnt_acquire(&rivalled->quota, LIMIT, CNT_FOREVER) == CNT_CLOSED);
        return;
    }
    await_sleeper();
    cnt_close(&top->quota);
    give(owned, 1);
    shut_down();
}

static void then_free_the_tree(job *j) {
    MODEL_EXPECT(j->status == CNT_OK);
    free_the_tree();
}

static void a_drains_callback_may_free_the_quota(unsigned me) {
    if (me == OWNER) {
        release_the_last();
    } else {
        cnt_close(&top->quota);
        submit(0, top, 0, then_free_the_tree);
    }
}

static void requests_are_pending(void) {
    nothing_is_freed();
    MODEL_EXPECT(submit(0, owned, LIMIT, NULL) && submit(1, rivalled, LIMIT, NULL));
    MODEL_EXPECT(submit(2, owned, 0, NULL));
}

/* The destroy returns the unit that all three are waiting for. */
static void a_destroy_answers_its_requests(unsigned me) {
    if (me == OWNER) {
        note_release(owned, 1);
        destroy_and_free(owned);
    } else {
        notes.granted[RIVAL] = cancel(0);
    }
}

static void only_the_neighbour_was_granted(void) {
    MODEL_EXPECT(answer_to(0) == (notes.granted[RIVAL] ? CNT_PENDING : CNT_CLOSED));
    MODEL_EXPECT(answer_to(1) == CNT_OK && answer_to(2) == CNT_CLOSED);
    give(rivalled, LIMIT);
    the_root_is_empty();
}

/* Another thread may remove the release's mark from the child, or from the root alone. */
static void free_may_follow_a_helped_release(unsigned me) {
    if (me == OWNER) {
        release_the_last();
    } else if (me == THIRD) {
        MODEL_EXPECT(take(top, 1));
        give(top, 1);
    } else if (cnt_drain(&owned->quota, 0) == CNT_OK) {
        model_use_resource(MODEL_HERE);
        destroy_and_free(owned);
    }
}

static void the_root_is_empty_either_way(void) {
    if (made[level_of(owned)])
        destroy_and_free(owned);
    the_root_is_empty();
}

static void a_close_stops_reserves(unsigned me) {
    if (me == OWNER) {
        bool closed = announced();
        MODEL_EXPECT(!take(owned, 1) || !closed);
    } else {
        cnt_close(&top->quota);
        announce();
    }
}

static void acquire_or_close_and_drain(unsigned me, counter *drained) {
    if (me == OWNER) {
        notes.granted[OWNER] = take(owned, 1);
    } else {
        cnt_close(&top->quota);
        notes.granted[RIVAL] = cnt_drain(&drained->quota, 0) == CNT_OK;
    }
}

static void a_drain_sees_a_racing_acquire(unsigned me) {
    acquire_or_close_and_drain(me, me == RIVAL && model_choose(2) ? top : owned);
}

static void drained_or_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    values_are_as_noted();
    MODEL_EXPECT(!add(owned, 1));
}

static const scenario shutdown[] = {
    {NAMED(free_may_follow_the_drain), nothing_is_freed, freed_memory_is_untouched,
     QUOTAS & ~SIBLINGS, 2, FREES},
    {NAMED(exit_may_follow_the_destroy), nothing_is_freed, freed_memory_is_untouched,
     HOT_ROOTS | PACKED_TOP, 2, FREES},
    {NAMED(exit_may_follow_an_unfinished_sweep), the_owner_has_revoked_its_own,
     freed_memory_is_untouched, QUOTA, 2, FREES},
    {NAMED(a_child_may_go_while_its_tree_lives), nothing_is_freed, the_root_is_empty,
     COLD_CHILD | PROMOTING | HOT_MIDDLE | HOT_LEAF, 2, FREES},
    {NAMED(a_destroy_returns_what_was_held), nothing_is_freed, the_root_is_empty,
     SIBLINGS | COLD_TWINS | HOT_MIDDLE | HOT_LEAF, 2, FREES},
    {NAMED(free_may_follow_waking_a_waiter), nothing_is_freed, freed_memory_is_untouched,
     HOT_ROOTS | CHILD_AND_PARENT | COLD_TWINS, 2, FREES},
    {NAMED(a_drains_callback_may_free_the_quota), nothing_is_freed, freed_memory_is_untouched,
     QUOTA | COLD_CHILD | HOT_MIDDLE, 2, FREES},
    {NAMED(a_destroy_answers_its_requests), requests_are_pending, only_the_neighbour_was_granted,
     SIBLINGS | COLD_TWINS, 2, FREES},
    {NAMED(free_may_follow_a_helped_release), nothing_is_freed, the_root_is_empty_either_way,
     COLD_CHILD, 1, THREE_THREADS | FREES},
    {NAMED(a_close_stops_reserves), ready, values_are_as_noted, QUOTA | COLD_CHILD | MIXED_TREES, 2,
     0},
    {NAMED(a_drain_sees_a_racing_acquire), ready, drained_or_granted, QUOTAS, 2, 0},
    {0}};
