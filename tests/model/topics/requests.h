/* Waiting without blocking. Every callback checks that it is the only one for its request, that it
 * is inside no other, and that no lock is held. */

typedef struct job {
    cnt_request request;
    counter *at;
    uint64_t n;                 /* 0 for a drain */
    void (*then)(struct job *); /* the rest of the callback, or NULL */
    cnt_status status;
    unsigned turn; /* 1 if it was the first to be answered, and so on; 0 until then */
    bool cancelled;
} job;

enum { JOBS = 4 };
static struct {
    job list[JOBS];
    unsigned answers;
    bool in_callback[MODEL_THREADS];
} jobs;

static void note_answer(job *j, cnt_status status) {
    MODEL_EXPECT(!j->turn && !j->cancelled && status != CNT_PENDING);
    j->turn = ++jobs.answers;
    j->status = status;
    if (status == CNT_OK && j->n)
        note_grant(j->at, j->n);
    if (j->then)
        j->then(j);
}

static void call_back(void *context, cnt_status status) {
    bool *inside = &jobs.in_callback[model_thread()];
    MODEL_EXPECT(!*inside && !model_holds_a_lock());
    *inside = true;
    note_answer(context, status);
    *inside = false;
}

/* Returns whether the request had to wait. */
static bool submit(unsigned index, counter *at, uint64_t n, void (*then)(job *)) {
    job *j = &jobs.list[index];
    *j = (job){.at = at, .n = n, .then = then, .status = CNT_PENDING};
    cnt_status status = n ? cnt_acquire_async(&at->quota, n, &j->request, call_back, j)
                          : cnt_drain_async(&at->quota, &j->request, call_back, j);
    if (status != CNT_PENDING)
        note_answer(j, status);
    return status == CNT_PENDING;
}

static bool cancel(unsigned index) {
    job *j = &jobs.list[index];
    j->cancelled = cnt_cancel(&j->request);
    MODEL_EXPECT(!j->cancelled || !j->turn);
    return j->cancelled;
}

static cnt_status answer_to(unsigned index) { return jobs.list[index].status; }
static void forget_jobs(void) { memset(&jobs, 0, sizeof jobs); }
static void then_release(job *j) { give(j->at, j->n); }
static void then_free_the_request(job *j) { model_free(&j->request, sizeof j->request); }

static void nobody_waits(void) {
    owner_holds_one();
    forget_jobs();
}

static void one_request_waits(void) {
    nobody_waits();
    MODEL_EXPECT(submit(0, rivalled, LIMIT, NULL));
}

static void a_grant_or_a_cancel_wins(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        notes.granted[RIVAL] = cancel(0);
}

static void granted_or_cancelled(void) {
    notes.granted[OWNER] = answer_to(0) == CNT_OK;
    MODEL_EXPECT(!cnt_cancel(&jobs.list[0].request));
    one_was_granted();
}

/* The callback may come before the call that made the request has returned. */
static void a_callback_may_free_its_request(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        submit(0, rivalled, LIMIT, then_free_the_request);
}

/* The rival is told by the callback, which has yet to return. */
static void then_announce(job *j) { (void)j, announce(); }

static void a_request_may_be_freed_on_its_answer(unsigned me) {
    if (me == OWNER) {
        give(owned, 1);
        return;
    }
    submit(0, rivalled, LIMIT, then_announce);
    await_announcement();
    then_free_the_request(&jobs.list[0]);
}

static void freed_request_is_untouched(void) {
    MODEL_EXPECT(answer_to(0) == CNT_OK);
    expect_untouched(&jobs.list[0].request, sizeof(cnt_request));
    conserved();
}

static void cancelling_the_first_strands_nobody(unsigned me) {
    if (me == OWNER)
        submit(1, owned, 1, NULL);
    else
        MODEL_EXPECT(cancel(0));
}

static void the_second_was_granted(void) {
    MODEL_EXPECT(answer_to(1) == CNT_OK);
    conserved();
}

static void a_chain_waits(void) {
    nobody_waits();
    MODEL_EXPECT(submit(0, rivalled, LIMIT, then_release) && submit(1, owned, LIMIT, then_release));
}

static void callbacks_never_nest(unsigned me) {
    if (me == OWNER)
        give(owned, 1);
    else
        submit(2, rivalled, LIMIT, then_release);
}

static void the_chain_ran_in_order(void) {
    for (unsigned i = 0; i < 3; i++)
        MODEL_EXPECT(answer_to(i) == CNT_OK && jobs.list[i].turn == i + 1);
    conserved();
}

static const scenario requests[] = {
    {NAMED(a_grant_or_a_cancel_wins), one_request_waits, granted_or_cancelled, QUOTA | COLD_TWINS,
     2, 0},
    {NAMED(a_callback_may_free_its_request), nobody_waits, freed_request_is_untouched,
     QUOTA | COLD_TWINS | HOT_MIDDLE, 2, FREES},
    {NAMED(a_request_may_be_freed_on_its_answer), nobody_waits, freed_request_is_untouched,
     COLD_QUOTA, 2, FREES},
    {NAMED(cancelling_the_first_strands_nobody), one_request_waits, the_second_was_granted,
     QUOTA | COLD_TWINS | HOT_MIDDLE, 2, 0},
    {NAMED(callbacks_never_nest), a_chain_waits, the_chain_ran_in_order, QUOTA, 2, 0},
    {NAMED(callbacks_never_nest), a_chain_waits, the_chain_ran_in_order, COLD_TWINS, 1, 0},
    {0}};
