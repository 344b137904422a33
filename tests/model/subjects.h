/* The counters that scenarios run on, behind one set of calls. */
#ifndef MODEL_SUBJECTS_H
#define MODEL_SUBJECTS_H

#include "library.h"

enum { LIMIT = 64 };
enum { OWNER, RIVAL, THIRD }; /* the threads */

/* The levels of the largest tree. A subject has those on the paths that it names.
 *
 *     TOP --- CHILD --- LEAF
 *      |        '------ TWIN
 *      '----- SIBLING */
typedef enum level { TOP, CHILD, SIBLING, LEAF, TWIN, LEVELS, NOWHERE = LEVELS } level;
static const level parents[LEVELS] = {NOWHERE, TOP, TOP, CHILD, CHILD};

typedef enum barrier { WORKING, MISSING, LOST } barrier;

typedef struct subject {
    const char *name;
    unsigned kind;
    level owned, rivalled;    /* where the owner counts, and where its rival does */
    level lender;             /* where the owner starts with a reserve */
    uint64_t sample_interval; /* once the threads run */
    barrier barrier;
} subject;

/* clang-format off */
#define EACH_SUBJECT(S) \
    S(APPROX,           "approx",                APPROX, TOP,   TOP,     TOP,     AT_ONCE, WORKING) \
    S(EXACT,            "exact",                 EXACT,  TOP,   TOP,     TOP,     AT_ONCE, WORKING) \
    S(SIGNAL,           "signal",                SIGNAL, TOP,   TOP,     TOP,     AT_ONCE, WORKING) \
    S(QUOTA,            "quota",                 QUOTA,  TOP,   TOP,     TOP,     AT_ONCE, WORKING) \
    S(WITHOUT_BARRIER,  "quota_without_barrier", QUOTA,  TOP,   TOP,     TOP,     AT_ONCE, MISSING) \
    S(LOSING_BARRIER,   "quota_losing_barrier",  QUOTA,  TOP,   TOP,     TOP,     AT_ONCE, LOST) \
    S(CHILD_AND_PARENT, "child_and_parent",      QUOTA,  CHILD, TOP,     CHILD,   AT_ONCE, WORKING) \
    S(SIBLINGS,         "siblings",              QUOTA,  CHILD, SIBLING, CHILD,   AT_ONCE, WORKING) \
    S(COLD_EXACT,       "cold_exact",            EXACT,  TOP,   TOP,     NOWHERE, NEVER,   WORKING) \
    S(COLD_QUOTA,       "cold_quota",            QUOTA,  TOP,   TOP,     NOWHERE, NEVER,   WORKING) \
    S(COLD_CHILD,       "cold_child",            QUOTA,  CHILD, CHILD,   NOWHERE, NEVER,   WORKING) \
    S(COLD_TWINS,       "cold_twins",            QUOTA,  LEAF,  TWIN,    NOWHERE, NEVER,   WORKING) \
    S(PROMOTING,        "promoting",             QUOTA,  CHILD, CHILD,   NOWHERE, SOON,    WORKING) \
    S(HOT_TOP,          "hot_top",               QUOTA,  LEAF,  TWIN,    TOP,     NEVER,   WORKING) \
    S(HOT_MIDDLE,       "hot_middle",            QUOTA,  LEAF,  SIBLING, CHILD,   NEVER,   WORKING) \
    S(HOT_LEAF,         "hot_leaf",              QUOTA,  LEAF,  TWIN,    LEAF,    NEVER,   WORKING) \
    S(PACKED_TOP,       "packed_top",            QUOTA,  CHILD, CHILD,   TOP,     NEVER,   MISSING) \
    S(SLOPPY,           "sloppy",                SLOPPY, TOP,   TOP,     NOWHERE, NEVER,   WORKING) \
    S(POOL,             "pool",                  EXACT,  TOP,   TOP,     NOWHERE, NEVER,   WORKING) \
    S(SHARED_POOL,      "shared_pool",           EXACT,  TOP,   TOP,     NOWHERE, NEVER,   WORKING)
/* clang-format on */

#define AS_ROW(id, name, kind, ...) {name, CNT_IMPL_##kind, __VA_ARGS__},
#define AS_INDEX(id, ...) id##_INDEX,
#define AS_BIT(id, ...) id = 1 << id##_INDEX,
static const subject subjects[] = {EACH_SUBJECT(AS_ROW)};
enum { EACH_SUBJECT(AS_INDEX) SUBJECTS };

/* Sets of subjects. */
enum {
    EACH_SUBJECT(AS_BIT) LIMITS = EXACT | SIGNAL,
    HOT_ROOTS = QUOTA | WITHOUT_BARRIER,
    HOT_QUOTAS = HOT_ROOTS | CHILD_AND_PARENT | SIBLINGS,
    COLD_TREES = COLD_CHILD | COLD_TWINS,
    MIXED_TREES = HOT_TOP | HOT_MIDDLE | HOT_LEAF | PACKED_TOP,
    QUOTAS = HOT_QUOTAS | COLD_QUOTA | COLD_TREES | PROMOTING | MIXED_TREES,
    EXACTS = LIMITS | COLD_EXACT | QUOTAS
};

typedef union counter {
    cnt_approx approx;
    cnt_exact exact;
    cnt_signal signal;
    cnt_quota quota;
} counter;

static const subject *tested;
static counter counters[LEVELS];
static bool made[LEVELS];

/* Both `owned` and `rivalled` count against `top`. Every level starts with the same limit. */
static counter *const top = &counters[TOP];
static counter *owned, *rivalled;

static level level_of(const counter *c) { return (level)(c - counters); }
static counter *used_by(unsigned thread) { return thread == RIVAL ? rivalled : owned; }

#define DISPATCH(c, for_limits, for_quota, ...) \
    (tested->kind == CNT_IMPL_APPROX   ? for_limits(&(c)->approx, __VA_ARGS__) \
     : tested->kind == CNT_IMPL_EXACT  ? for_limits(&(c)->exact, __VA_ARGS__) \
     : tested->kind == CNT_IMPL_SIGNAL ? for_limits(&(c)->signal, __VA_ARGS__) \
                                       : for_quota(&(c)->quota, __VA_ARGS__))

static bool release(cnt_quota *q, uint64_t n) { return cnt_release(q, n), true; }
static bool add(counter *c, uint64_t n) { return DISPATCH(c, cnt_try_add, cnt_try_acquire, n); }
static bool sub(counter *c, uint64_t n) { return DISPATCH(c, cnt_try_sub, release, n); }
static void set_limit(counter *c, uint64_t limit) {
    MODEL_EXPECT(DISPATCH(c, cnt_set_limit, cnt_set_limit, limit) == CNT_OK);
}
static uint64_t value_of(counter *c) { return cnt_impl_limit_read(&c->quota.core); }

/* Makes a level of a tree and its ancestors, unless they are there. */
static counter *make_level(level at) {
    if (!made[at]) {
        cnt_quota *parent = &make_level(parents[at])->quota;
        MODEL_EXPECT(cnt_quota_init_child(&counters[at].quota, LIMIT, parent) == CNT_OK);
        made[at] = true;
    }
    return &counters[at];
}

static void make_counters(void) {
    load_library(tested->barrier != MISSING);
    machine.barrier_denied = tested->barrier != WORKING;
    sample_interval = tested->sample_interval;
    machine.may_poll = tested->kind == CNT_IMPL_SIGNAL; /* for the answer to a signal */
    if (tested->kind == CNT_IMPL_SIGNAL)
        MODEL_EXPECT(cnt_signal_install(1) == CNT_OK);
    MODEL_EXPECT(cnt_impl_limit_init(&top->quota.core, tested->kind, LIMIT) == CNT_OK);
    for (level at = TOP; at < LEVELS; at++) {
        made[at] = at == TOP;
        /* These only decide when a reserve is drawn, and every operation writes them. */
        model_ignore(&counters[at].quota.core.operations);
        model_ignore(&counters[at].quota.core.ledger.sampled_at);
    }
    owned = make_level(tested->owned);
    rivalled = make_level(tested->rivalled);
}

/* Whether the calling thread's reserve can serve an addition of 1. */
static bool has_spare(counter *c) {
    cnt_impl_cell *cell = cnt_impl_reserve_own(&c->quota.core);
    return cell && cnt_impl_limit_headroom(cnt_impl_reserve_pair(&c->quota.core, cell), true);
}

/* Leaves the value as it is. Fails if the thread gets no reserve, as no theft would be checked. */
static void draw_reserve(counter *c) {
    sample_interval = AT_ONCE;
    for (int tries = 0; tries < 4 && !has_spare(c); tries++)
        MODEL_EXPECT(add(c, 1) && sub(c, 1));
    MODEL_EXPECT(has_spare(c));
    sample_interval = tested->sample_interval;
}

/* Exchanges the calling thread's reserve in a quota, or draws its first, with no operation. */
static void redraw(counter *c) {
    cnt_impl_tree tree;
    MODEL_EXPECT(cnt_impl_thread_own_part(&c->quota.core.place, CNT_IMPL_CELL));
    cnt_impl_tree_lock(&tree, &c->quota.core, true);
    cnt_impl_locked_redraw(&tree, &c->quota.core, 1);
}

static void sweep(void) { cnt_impl_sweep_idle(&top->quota.core); }

/* Has the next operation on a cold level find it hot, and go for a reserve. */
static void bring_to_promotion(counter *c) {
    CNT_IMPL_STORE(&c->quota.core.ledger.sampled_at, cnt_impl_os_now() + 1, RELAXED);
    CNT_IMPL_STORE(&c->quota.core.operations, sample_interval, RELAXED);
}

/* No unit was lost or made: the value is as expected, and exactly the rest of the limit fits. */
static void expect_value(uint64_t value) {
    MODEL_EXPECT(value_of(top) == value);
    for (unsigned i = MODEL_THREADS; tested->kind == CNT_IMPL_APPROX && i--;) {
        model_act_as(i);
        cnt_thread_detach();
    }
    MODEL_EXPECT(add(owned, LIMIT - value));
    MODEL_EXPECT(!add(rivalled, 1));
}

#endif
