/* Part of flavours.c: limits, and waiting for a quota. */

static cnt_approx approx = CNT_APPROX_INIT(0);
static cnt_exact exact = CNT_EXACT_INIT(0);
static cnt_quota quota = CNT_QUOTA_INIT(0), child;

/* One face for all limits. */
typedef struct limit {
    bool (*add)(uint64_t n), (*sub)(uint64_t n);
    uint64_t (*read)(void);
    void (*reset)(uint64_t most);
} limit;

#define LIMIT(name, adding, subtracting, initialising) \
    static bool name##_add(uint64_t n) { return adding; } \
    static bool name##_sub(uint64_t n) { return subtracting; } \
    static uint64_t name##_read(void) { return cnt_read(&(name)); } \
    static void name##_reset(uint64_t n) { \
        cnt_destroy(&(name)); \
        EXPECT((initialising) == CNT_OK); \
    } \
    static limit name##_limit = {name##_add, name##_sub, name##_read, name##_reset}

LIMIT(approx, cnt_try_add(&approx, n), cnt_try_sub(&approx, n), cnt_approx_init(&approx, n));
LIMIT(exact, cnt_try_add(&exact, n), cnt_try_sub(&exact, n), cnt_exact_init(&exact, n));
LIMIT(quota, cnt_try_acquire(&quota, n), (cnt_release(&quota, n), true), cnt_quota_init(&quota, n));
#if WITH_SIGNALS
static cnt_signal signalled = CNT_SIGNAL_INIT(0);
LIMIT(signalled, cnt_try_add(&signalled, n), cnt_try_sub(&signalled, n),
      cnt_signal_init(&signalled, n));
#endif

static limit *const limits[] = {&approx_limit, &exact_limit, &quota_limit,
#if WITH_SIGNALS
                                &signalled_limit,
#endif
                                NULL};
static limit *const *const exact_limits = limits + 1;

/* Leaves the thread with one unit, and a reserve. */
THREAD(keep_one_unit) {
    const limit *l = data;
    for (int i = 0; i < 5000; i++)
        EXPECT(l->add(1) && l->sub(1));
    EXPECT(l->add(1));
    return 0;
}

THREAD(keep_one_unit_and_sleep) {
    keep_one_unit(data);
    gate_open(&arrived);
    gate_pass(&may_leave);
    return 0;
}

static system_thread start_sleeper(limit *l) {
    l->reset(BIG);
    system_thread sleeper = start(keep_one_unit_and_sleep, l);
    gate_pass(&arrived);
    return sleeper;
}

static void end_sleeper(system_thread sleeper) {
    gate_open(&may_leave);
    join(sleeper);
}

static void expect_room_for_all_but(const limit *l, uint64_t held) {
    EXPECT(l->add(BIG - held) && !l->add(1) && l->read() == BIG);
    EXPECT(l->sub(BIG) && l->read() == 0);
}

static void limits_get_back_the_reserves_of_ended_threads(void) {
    for (limit *const *l = limits; *l; l++) {
        (*l)->reset(BIG);
        in_parallel(keep_one_unit, *l, NULL);
        expect_room_for_all_but(*l, THREADS);
    }
}

static void exact_limits_steal_a_sleeping_threads_reserve(void) {
    for (limit *const *l = exact_limits; *l; l++) {
        system_thread sleeper = start_sleeper(*l);
        unsigned thefts = thefts_made;
        expect_room_for_all_but(*l, 1);
        EXPECT(thefts_made > thefts);
        end_sleeper(sleeper);
    }
}

enum { TIGHT = 1000 };
static atomic_bool enough;
static limit *contested;

THREAD(churn) {
    gate_open(&arrived);
    for (unsigned i = 1; !enough; i++) {
        EXPECT(contested->add(1));
        EXPECT(contested->sub(1));
        if (i % 1024 == 0)
            yield();
    }
    return 0;
}

/* Asks for all that the churning threads can leave, which needs their reserves. */
static void rob(void) {
    for (int i = 0; i < THREADS; i++)
        gate_pass(&arrived);
    for (int i = 0; i < 100; i++) {
        EXPECT(contested->add(TIGHT - THREADS) && !contested->add(THREADS + 1));
        EXPECT(contested->sub(TIGHT - THREADS));
        yield();
    }
    enough = true;
}

static void exact_limits_grant_what_fits_while_owners_run(void) {
    for (limit *const *l = exact_limits; *l; l++) {
        contested = *l;
        contested->reset(TIGHT);
        enough = false;
        in_parallel(churn, NULL, rob);
        EXPECT(contested->read() == 0);
    }
}

static atomic_uint granted;

THREAD(fill) {
    while (((const limit *)data)->add(1))
        granted++;
    return 0;
}

static void racing_threads_fill_a_limit_and_never_pass_it(void) {
    for (limit *const *l = limits; *l; l++) {
        (*l)->reset(BIG + ROUNDS);
        EXPECT((*l)->add(BIG));
        granted = 0;
        in_parallel(fill, *l, NULL);
        EXPECT(granted == ROUNDS || *l == &approx_limit);
        fill(*l);
        EXPECT(granted == ROUNDS && (*l)->read() == BIG + ROUNDS);
    }
}

/* Waiting -------------------------------------------------------------------------------------- */

THREAD(take_turns) {
    for (int i = 0; i < ROUNDS / 20; i++) {
        EXPECT(cnt_acquire(&child, BIG, CNT_FOREVER) == CNT_OK);
        int before = *(int *)data;
        if (i % 16 == 0)
            yield();
        *(int *)data = before + 1;
        cnt_release(&child, BIG);
    }
    return 0;
}

static void a_parent_quota_makes_waiters_take_turns(void) {
    int turns = 0;
    quota_reset(BIG);
    EXPECT(cnt_quota_init_child(&child, THREADS * BIG, &quota) == CNT_OK);
    in_parallel(take_turns, &turns, NULL);
    EXPECT(turns == THREADS * ROUNDS / 20 && cnt_read(&quota) == 0);
    cnt_destroy(&child);
}

static void a_wait_lasts_as_long_as_its_timeout(void) {
    quota_reset(1);
    EXPECT(cnt_try_acquire(&quota, 1));
    uint64_t began = milliseconds();
    EXPECT(cnt_acquire(&quota, 1, UINT64_C(80) * MILLISECOND) == CNT_TIMEOUT);
    EXPECT(milliseconds() - began >= 50); /* less the step of our clock */
    EXPECT(cnt_drain(&quota, MILLISECOND) == CNT_TIMEOUT);
}

THREAD(wait_until_closed) {
    EXPECT(cnt_acquire(&quota, BIG, CNT_FOREVER) == CNT_CLOSED);
    cnt_release(&quota, 1);
    return 0;
}

/* Returns with one unit held, when a thread is waiting for the whole quota. */
static system_thread start_waiter(void) {
    quota_reset(BIG);
    EXPECT(cnt_try_acquire(&quota, 1));
    system_thread waiter = start(wait_until_closed, NULL);
    while (cnt_try_acquire(&quota, 1)) {
        cnt_release(&quota, 1);
        yield();
    }
    return waiter;
}

static void closing_wakes_a_waiter_and_its_release_ends_a_drain(void) {
    system_thread waiter = start_waiter();
    cnt_close(&quota);
    EXPECT(cnt_drain(&quota, CNT_FOREVER) == CNT_OK && cnt_read(&quota) == 0);
    join(waiter);
}
