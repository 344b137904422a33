/* Random programs of three threads, with a sweep at every chance in half of them, and likewise a
 * fold. */

typedef enum action {
    DETACH,
    RESIZE,
    READ,
    TRY,
    /* The rest are for quotas. */
    TRY_IN_A_CHILD,
    DRAIN,
    WAIT,
    WAIT_BRIEFLY,
    REQUEST,
    FORCE,
    TRACK,
    BARGE,
    TRANSFER,
    ACTIONS
} action;

static void anything_may_happen(void) {
    unused();
    forget_jobs();
    if (model_choose(2)) {
        spare_blocks = 0;
        machine.may_poll = true; /* a fold waits a little for walks */
    }
    sweep_pressure = model_choose(2) ? AT_ONCE : NEVER;
    if (tested->lender != NOWHERE && tested->sample_interval == NEVER)
        draw_reserve(&counters[tested->lender]);
}

static void hold_briefly(counter *c, uint64_t n) {
    note_grant(c, n);
    model_yield(MODEL_HERE);
    note_release(c, n);
    while (!sub(c, n)) {
        MODEL_EXPECT(tested->kind == CNT_IMPL_APPROX); /* the units are in another's reserve */
        model_yield(MODEL_HERE);
    }
}

/* The child's units go back by its destroy. */
static void try_in_a_child(counter *c, uint64_t n) {
    static cnt_quota children[MODEL_THREADS];
    cnt_quota *child = &children[model_thread()];
    MODEL_EXPECT(cnt_quota_init_child(child, LIMIT, &c->quota) == CNT_OK);
    if (cnt_try_acquire(child, n)) {
        note_grant(c, n);
        model_yield(MODEL_HERE);
        note_release(c, n);
    }
    cnt_destroy(child);
    model_free(child, sizeof *child);
}

static void transfer_and_release(counter *c, uint64_t n) {
    counter *to = used_by(model_choose(2));
    if (!take(c, n))
        return;
    note_release(c, n);
    cnt_status status = cnt_transfer(&c->quota, &to->quota, n);
    MODEL_EXPECT(status == CNT_OK || status == CNT_FULL || status == CNT_TOO_LARGE);
    hold_briefly(status == CNT_OK ? to : c, n);
}

static void then_finish(job *j) {
    MODEL_EXPECT(j->status == CNT_OK || j->status == CNT_TOO_LARGE);
    if (j->status == CNT_OK)
        then_release(j);
    j->n = 0;
}

/* The request stays in the queue, unless the thread's next one withdraws it. */
static void request(counter *c, uint64_t n) {
    unsigned me = model_thread();
    if (!jobs.list[me].n || cancel(me))
        submit(me, c, n, then_finish);
}

static void act(action what, counter *c, uint64_t n) {
    if (what == DETACH) {
        cnt_thread_detach();
    } else if (what == RESIZE) {
        set_limit(c, n);
        set_limit(c, LIMIT);
    } else if (what == READ) {
        value_of(c);
    } else if (what == TRY_IN_A_CHILD) {
        try_in_a_child(c, n);
    } else if (what == DRAIN) {
        MODEL_EXPECT(cnt_drain(&c->quota, CNT_FOREVER) == CNT_OK);
    } else if (what == REQUEST) {
        request(c, n);
    } else if (what == FORCE) {
        MODEL_EXPECT(cnt_force_acquire(&c->quota, n) == CNT_OK && sub(c, n));
    } else if (what == BARGE) {
        cnt_quota_allow_barging(&c->quota, n - 1);
    } else if (what == TRANSFER) {
        transfer_and_release(c, n);
    } else if (what == TRACK) {
        MODEL_EXPECT(cnt_quota_track(&c->quota, n - 1) == CNT_OK);
    } else if (what == TRY ? add(c, n)
                           : cnt_acquire(&c->quota, n, what == WAIT ? CNT_FOREVER : 1) == CNT_OK) {
        hold_briefly(c, n);
    }
}

/* A thread that waits holds nothing, so every wait can end. */
static void any_mix_conserves_and_ends(unsigned me) {
    static const uint64_t amounts[] = {1, 1, 2, LIMIT / 2, LIMIT - 1, LIMIT};
    (void)me;
    for (int round = 0; round < 4; round++) {
        action what = (action)model_choose(tested->kind == CNT_IMPL_QUOTA ? ACTIONS : TRY + 1);
        level at = level_of(used_by(model_choose(2)));
        while (at != TOP && !model_choose(3))
            at = parents[at];
        act(what, &counters[at], amounts[model_choose(sizeof amounts / sizeof *amounts)]);
    }
    cnt_thread_detach();
}

static void nothing_is_left(void) {
    for (unsigned i = 0; i < JOBS; i++)
        MODEL_EXPECT(!jobs.list[i].n);
    conserved();
}

static const scenario mixes[] = {{NAMED(any_mix_conserves_and_ends), anything_may_happen,
                                  nothing_is_left, APPROX | EXACTS | LOSING_BARRIER, 0,
                                  THREE_THREADS | RANDOM_ONLY},
                                 {0}};
