/* Seeded random calls on a tree, one at a time but from several threads and from callbacks. The
 * model predicts each result. CNT_TEST_SEED=N runs one seed, and prints its calls. */
#include "dice.h"
#include "model.h"
#include "usage.h"
#include "waiter.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

SUITE(predictions);

enum { ACTORS = 3, TURNS = 60, MOST_CALLS_IN_A_TURN = 12 };

typedef struct caller {
    enum { UNUSED, WAITING, DUE, ANSWERED } state;
    cnt_status due;
    cnt_request request;
    waiter *sleeper; /* or else it is the request that waits */
    model_waiter wish;
    uint64_t turn; /* in the order of the model's decisions */
} caller;

static model m;
static cnt_quota *quotas[MODEL_LEVELS];
static caller callers[MODEL_WAITERS];
static uint64_t seed, dice, scale, decisions;
static bool verbose, calm, in_callback;
static pthread_t calling_thread;

static uint64_t roll(uint64_t end) { return dice_below(&dice, end); }

static void say(const char *call, int level, uint64_t n) {
    if (verbose)
        fprintf(stderr, "%s%s(%d, %" PRIu64 ")\n", in_callback ? "    " : "", call, level, n);
}

static uint64_t any_limit(void) { return scale * (50 + roll(200)); }

/* Mostly small, and often just at the edge of what fits. */
static uint64_t any_amount(int level) {
    uint64_t kind = roll(calm ? 40 : 10);
    if (kind < 2)
        return model_room(&m, level) + kind;
    if (kind < 4)
        return roll(m.levels[level].limit + 2);
    return kind == 4 ? dice_any_size(&dice) : roll(kind % 2 ? 4 : 10 * scale);
}

static void check_level(int level) {
    const model_level *l = &m.levels[level];
    cnt_quota *q = quotas[level];
    CHECK_EQ(cnt_limit(q), l->limit);
    CHECK_EQ(cnt_error_bound(q), l->tolerance);
    if (l->tracked) {
        CHECK_WITHIN(cnt_read_fast(q), l->value, l->value + l->tolerance);
        CHECK_WITHIN(cnt_peak(q), l->peak, l->highest_peak);
    }
    CHECK_EQ(cnt_waiting(q), model_waiting(&m, level));
    /* A read may tidy up, and so hide a fault from the next call. */
    if (!roll(8))
        CHECK_EQ(l->tracked ? cnt_read(q) : cnt_read_fast(q), l->value);
    if (!roll(32))
        CHECK_EQ(cnt_available(q), model_available(&m, level));
}

static void step(void);

static void decided(void *owner, cnt_status status) {
    caller *c = owner;
    say("  decides", (int)(c - callers), status);
    c->state = DUE;
    c->due = status;
    c->turn = decisions++;
}

static bool is_a_grant(const caller *c) { return c->due == CNT_OK && !c->wish.drains; }

static void called_back(void *context, cnt_status status) {
    caller *c = context;
    say("  called back", (int)(c - callers), status);
    CHECK(!in_callback && pthread_equal(calling_thread, pthread_self()));
    CHECK_EQ(c->state, DUE);
    CHECK_EQ(status, c->due);
    for (const caller *other = callers; other < callers + MODEL_WAITERS; other++) {
        if (other->state == DUE && !other->sleeper && is_a_grant(other) && is_a_grant(c))
            CHECK(other->turn >= c->turn);
    }
    c->state = ANSWERED;
    in_callback = true;
    while (!roll(3))
        step();
    in_callback = false;
}

static void try_acquire(int level) {
    uint64_t n = any_amount(level);
    say("try_acquire", level, n);
    CHECK_EQ(cnt_try_acquire(quotas[level], n), model_try_acquire(&m, level, n) == CNT_OK);
}

static void try_explain(int level) {
    uint64_t n = any_amount(level);
    cnt_quota *refuser;
    say("try_explain", level, n);
    cnt_status status = model_try_acquire(&m, level, n);
    CHECK_EQ(cnt_quota_try_explain(quotas[level], n, &refuser), status);
    while (level != NO_LEVEL && quotas[level] != refuser)
        level = m.levels[level].parent;
    CHECK_EQ(level == NO_LEVEL ? CNT_OK : model_objection(&m, level, n), status);
}

static void wait_briefly(int level) {
    uint64_t n = any_amount(level), timeout_ns = roll(2);
    say("acquire and drain briefly", level, n);
    cnt_status status = model_try_acquire(&m, level, n);
    CHECK_EQ(cnt_acquire(quotas[level], n, timeout_ns), status == CNT_FULL ? CNT_TIMEOUT : status);
    CHECK_EQ(cnt_drain(quotas[level], timeout_ns), m.levels[level].value ? CNT_TIMEOUT : CNT_OK);
}

/* Enough use for the level to earn reserves. */
static void be_busy(int level) {
    uint64_t n = 1 + roll(scale);
    say("be busy", level, n);
    if (model_try_acquire(&m, level, n) != CNT_OK)
        return;
    model_release(&m, level, n);
    quota_use(quotas[level], n, (int)roll(BUSY / 2) + 1);
}

static void release(int level) {
    uint64_t own = m.levels[level].own, n = roll(2) ? own : any_amount(level);
    n = n < own ? n : own;
    say("release", level, n);
    model_release(&m, level, n);
    cnt_release(quotas[level], n);
}

static int any_level(void) {
    int level = (int)roll(MODEL_LEVELS);
    while (!m.levels[level].exists)
        level--;
    return level;
}

static void transfer(int from) {
    int to = any_level();
    uint64_t own = m.levels[from].own, n = roll(2) ? own : any_amount(to);
    n = n < own ? n : own;
    say("transfer", from, n);
    say("  to", to, 0);
    cnt_status status = model_transfer(&m, from, to, n);
    CHECK_EQ(cnt_transfer(quotas[from], quotas[to], n), status);
}

static void force(int level) {
    uint64_t n = any_amount(level);
    say("force_acquire", level, n);
    cnt_status status = model_force_acquire(&m, level, n);
    CHECK_EQ(cnt_force_acquire(quotas[level], n), status);
}

static void wait_in_line(int level) {
    caller *c = &callers[roll(MODEL_WAITERS)];
    if (c->state == WAITING || c->state == DUE)
        return;
    *c = (caller){.wish = {c, level, !roll(8), any_amount(level)}};
    say(c->wish.drains ? "drain" : "acquire", level, c->wish.n);
    cnt_status status = model_wait(&m, c->wish);
    cnt_quota *q = quotas[level];
    if (status == CNT_PENDING) {
        say("  waits as", (int)(c - callers), 0);
        c->state = WAITING;
    }
    if (status == CNT_PENDING && !roll(10))
        c->sleeper = c->wish.drains ? waiter_drain(q, HOUR) : waiter_acquire(q, c->wish.n, HOUR);
    else if (c->wish.drains)
        CHECK_EQ(cnt_drain_async(q, &c->request, called_back, c), status);
    else
        CHECK_EQ(cnt_acquire_async(q, c->wish.n, &c->request, called_back, c), status);
}

static void cancel(int level) {
    caller *c = &callers[roll(MODEL_WAITERS)];
    (void)level;
    if (c->state == UNUSED || c->sleeper)
        return;
    say("cancel", (int)(c - callers), 0);
    bool withdrawn = model_cancel(&m, c);
    if (withdrawn)
        c->state = UNUSED;
    CHECK_EQ(cnt_cancel(&c->request), withdrawn);
}

static void resize(int level) {
    uint64_t limit = roll(10) ? any_limit() : roll(3);
    say("set_limit", level, limit);
    model_set_limit(&m, level, limit);
    CHECK_EQ(cnt_set_limit(quotas[level], limit), CNT_OK);
}

static void track(int level) {
    uint64_t tolerance = roll(5) ? roll(100 * scale) : 0;
    say("track", level, tolerance);
    model_track(&m, level, tolerance);
    CHECK_EQ(cnt_quota_track(quotas[level], tolerance), CNT_OK);
}

static void take_peak(int level) {
    const model_level *l = &m.levels[level];
    if (!l->tracked)
        return;
    say("take_peak", level, 0);
    CHECK_WITHIN(cnt_take_peak(quotas[level]), l->peak, l->highest_peak);
    model_take_peak(&m, level);
}

static void close_level(int level) {
    say("close", level, 0);
    model_close(&m, level);
    cnt_close(quotas[level]);
}

static void close_child(int level) {
    if (level && !roll(3))
        close_level(level);
}

static void create(int level, int parent) {
    uint64_t limit = parent == NO_LEVEL ? 2 * any_limit() : any_limit();
    say("init", level, limit);
    say("  under", parent, 0);
    model_init(&m, level, limit, parent);
    quotas[level] = quota_new(parent == NO_LEVEL ? NULL : quotas[parent], limit);
}

/* A child has a higher number than its parent. */
static void add_child(int parent) {
    int level = parent + 1;
    while (level < MODEL_LEVELS && m.levels[level].exists)
        level++;
    if (level < MODEL_LEVELS)
        create(level, parent);
}

static void destroy(int level) {
    cnt_quota *q = quotas[level];
    say("destroy", level, 0);
    model_destroy(&m, level);
    quota_free(q);
}

static void destroy_if_unused(int level) {
    bool used = !level;
    for (int i = 0; i < MODEL_LEVELS; i++)
        used |= m.levels[i].exists && m.levels[i].parent == level;
    for (const caller *c = callers; c < callers + MODEL_WAITERS; c++)
        used |= c->wish.level == level && c->sleeper;
    if (!used)
        destroy(level);
}

static void detach(int level) {
    say("detach", level, 0);
    cnt_thread_detach();
}

/* A calm seed seldom fills a level, so its reserves live long. */
static const struct {
    void (*call)(int level);
    uint64_t weight, calm_weight;
} moves[] = {
    {try_acquire, 8, 25}, {try_explain, 6, 5}, {wait_briefly, 1, 1},      {be_busy, 3, 10},
    {release, 24, 30},    {force, 3, 3},       {wait_in_line, 22, 4},     {cancel, 6, 2},
    {resize, 5, 2},       {track, 2, 2},       {take_peak, 3, 4},         {close_child, 1, 1},
    {add_child, 3, 2},    {detach, 1, 1},      {destroy_if_unused, 4, 3}, {transfer, 8, 5},
};

static void step(void) {
    int level = any_level();
    uint64_t ticket = roll(100), sum = 0;
    size_t move = 0;
    while ((sum += calm ? moves[move].calm_weight : moves[move].weight) <= ticket)
        move++;
    moves[move].call(level);
    for (int i = 0; i < MODEL_LEVELS; i++) {
        if (m.levels[i].exists)
            check_level(i);
    }
}

static void check_all_who_are_due_were_answered(void) {
    for (caller *c = callers; c < callers + MODEL_WAITERS; c++) {
        if (c->state != DUE)
            continue;
        CHECK(c->sleeper);
        CHECK_EQ(waiter_end(c->sleeper), c->due);
        *c = (caller){.state = UNUSED};
    }
}

static void take_a_turn(void *unused) {
    (void)unused;
    check_case("seed", seed);
    calling_thread = pthread_self();
    say("next thread", 0, 0);
    for (uint64_t calls = 1 + roll(MOST_CALLS_IN_A_TURN); calls--;) {
        step();
        check_all_who_are_due_were_answered();
    }
}

/* Callbacks may still add levels, hold units and wait, so this goes on until they have stopped. */
static void wind_up(void) {
    calling_thread = pthread_self();
    close_level(0);
    while (m.levels[0].value) {
        for (int level = 0; level < MODEL_LEVELS; level++) {
            if (m.levels[level].exists)
                release(level);
        }
    }
    check_all_who_are_due_were_answered();
    CHECK_EQ(m.waiting, 0);
    for (int level = MODEL_LEVELS; level--;) {
        if (m.levels[level].exists)
            destroy(level);
    }
}

static void run_seed(actor *const *actors) {
    static const uint64_t scales[] = {1, 100, MIB, 1024 * GIB};
    check_case("seed", dice = seed);
    scale = scales[seed % COUNT_OF(scales)];
    calm = seed / COUNT_OF(scales) % 2;
    m = (model){.decided = decided};
    create(0, NO_LEVEL);
    for (int level = 1; level < MODEL_LEVELS - 2; level++)
        create(level, roll(2) ? level - 1 : (int)roll((uint64_t)level));
    for (int turn = 0; turn < TURNS; turn++)
        actor_do(actors[roll(ACTORS)], take_a_turn, NULL);
    wind_up();
}

Test(predictions, every_result_is_what_integers_and_a_list_predict) {
    actor *actors[ACTORS];
    const char *chosen = getenv("CNT_TEST_SEED");
    for (int i = 0; i < ACTORS; i++)
        actors[i] = actor_start();
    verbose = chosen;
    seed = chosen ? strtoull(chosen, NULL, 10) : 0;
    stress_for_ms(200);
    do
        run_seed(actors);
    while (!chosen && (++seed < 16 || stressing()));
    for (int i = 0; i < ACTORS; i++)
        actor_end(actors[i]);
}
