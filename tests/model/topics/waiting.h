/* Threads that sleep in a quota's queue. */

static void a_release_wakes_the_waiter(unsigned me) {
    if (me == RIVAL)
        wait_for(rivalled, LIMIT);
    model_use_resource(MODEL_HERE);
    if (me == OWNER)
        give(owned, 1);
}

static void nobody_overtakes_a_waiter(unsigned me) {
    if (me == RIVAL) {
        wait_for(rivalled, LIMIT);
        return;
    }
    await_sleeper();
    MODEL_EXPECT(!take(owned, 1));
    give(owned, 1);
    MODEL_EXPECT(!take(owned, 1));
}

static void a_timeout_lets_the_next_go(unsigned me) {
    if (me == RIVAL) {
        MODEL_EXPECT(cnt_acquire(&rivalled->quota, LIMIT, 1) == CNT_TIMEOUT);
    } else {
        await_sleeper();
        wait_for(owned, 1);
    }
}

/* The rival is cancelled at any point of its sleep, also after the grant. */
static void a_cancelled_thread_holds_nothing(unsigned me) {
    static jmp_buf end;
    if (me == OWNER) {
        give(owned, 1);
    } else if (!setjmp(end)) {
        machine.cancelled[RIVAL] = &end;
        wait_for(rivalled, LIMIT);
    }
}

static const scenario waiting[] = {
    {NAMED(a_release_wakes_the_waiter), owner_holds_one, conserved, QUOTAS, 2, 0},
    {NAMED(nobody_overtakes_a_waiter), owner_holds_one, conserved, QUOTAS, 1, 0},
    {NAMED(a_timeout_lets_the_next_go), owner_holds_one, conserved, QUOTAS, 1, 0},
    {NAMED(a_cancelled_thread_holds_nothing), owner_holds_one, conserved, QUOTA | COLD_TWINS, 1, 0},
    {0}};
