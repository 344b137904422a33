/* What a fork relies on: old waiters are forgotten. */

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

static const scenario forks[] = {{NAMED(only_this_eras_waiters_count), forked_with_a_waiter,
                                  only_the_new_request_was_granted, COLD_QUOTA | COLD_TWINS, 2, 0},
                                 {0}};
