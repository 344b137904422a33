/* The counters that scenarios run on, behind one set of calls. */
#ifndef MODEL_SUBJECTS_H
#define MODEL_SUBJECTS_H

#include "library.h"

enum { LIMIT = 64 };

typedef enum subject {
    APPROX,
    EXACT,
    SIGNAL,
    QUOTA,
    QUOTA_WITHOUT_BARRIER,
    QUOTA_LOSING_BARRIER,
    CHILD_AND_PARENT,
    SIBLINGS,
    SLOPPY, /* not a limit: its scenario makes its own counter */
    SUBJECTS
} subject;

static const char *const subject_names[SUBJECTS] = {"approx",
                                                    "exact",
                                                    "signal",
                                                    "quota",
                                                    "quota_without_barrier",
                                                    "quota_losing_barrier",
                                                    "child_and_parent",
                                                    "siblings",
                                                    "sloppy"};

typedef union counter {
    cnt_approx approx;
    cnt_exact exact;
    cnt_signal signal;
    cnt_quota quota;
} counter;

static subject flavour;
static counter counters[3];

/* The owner holds a reserve in `owned`, and its rival uses `rivalled`. Both count against `top`.
 * Outside a tree the three are one. Every level has the same limit. */
static counter *const top = &counters[0];
static counter *owned, *rivalled;

#define DISPATCH(c, for_limits, for_quota, ...) \
    (flavour == APPROX   ? for_limits(&(c)->approx, __VA_ARGS__) \
     : flavour == EXACT  ? for_limits(&(c)->exact, __VA_ARGS__) \
     : flavour == SIGNAL ? for_limits(&(c)->signal, __VA_ARGS__) \
                         : for_quota(&(c)->quota, __VA_ARGS__))

static bool release(cnt_quota *q, uint64_t n) { return cnt_release(q, n), true; }
static bool add(counter *c, uint64_t n) { return DISPATCH(c, cnt_try_add, cnt_try_acquire, n); }
static bool sub(counter *c, uint64_t n) { return DISPATCH(c, cnt_try_sub, release, n); }
static cnt_status set_limit(counter *c, uint64_t limit) {
    return DISPATCH(c, cnt_set_limit, cnt_set_limit, limit);
}
static uint64_t value_of(counter *c) { return cnt_impl_limit_read(&c->quota.core); }

static counter *make_child(counter *child) {
    MODEL_EXPECT(cnt_quota_init_child(&child->quota, LIMIT, &top->quota) == CNT_OK);
    return child;
}

static void make_counters(void) {
    load_library(flavour != QUOTA_WITHOUT_BARRIER);
    machine.barrier_denied |= flavour == QUOTA_LOSING_BARRIER;
    if (flavour == SIGNAL)
        MODEL_EXPECT(cnt_signal_install(1) == CNT_OK);
    MODEL_EXPECT((flavour == APPROX   ? cnt_approx_init(&top->approx, LIMIT)
                  : flavour == EXACT  ? cnt_exact_init(&top->exact, LIMIT)
                  : flavour == SIGNAL ? cnt_signal_init(&top->signal, LIMIT)
                                      : cnt_quota_init(&top->quota, LIMIT)) == CNT_OK);
    owned = flavour >= CHILD_AND_PARENT ? make_child(&counters[1]) : top;
    rivalled = flavour == SIBLINGS ? make_child(&counters[2]) : top;
}

/* Whether the calling thread's reserve can serve an addition of 1. */
static bool has_spare(counter *c) {
    void *cell;
    return cnt_impl_part_locate(&c->quota.core.place, &cell) && cnt_impl_limit_headroom(cnt_impl_reserve_pair(cell), true);
}

/* Leaves the value as it is. Fails if the thread gets no reserve, as no theft would be checked. */
static void draw_reserve(unsigned thread, counter *c) {
    model_act_as(thread);
    for (int tries = 0; tries < 4 && !has_spare(c); tries++)
        MODEL_EXPECT(add(c, 1) && sub(c, 1));
    MODEL_EXPECT(has_spare(c));
}

/* No unit was lost or made: the value is as expected, and exactly the rest of the limit fits. */
static void expect_value(uint64_t value) {
    MODEL_EXPECT(value_of(top) == value);
    for (unsigned i = MODEL_THREADS; flavour == APPROX && i--;) {
        model_act_as(i);
        cnt_thread_detach();
    }
    MODEL_EXPECT(add(owned, LIMIT - value));
    MODEL_EXPECT(!add(rivalled, 1));
}

#endif
