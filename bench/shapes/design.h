/* A tree of limits and a reference count, in the two designs that each shape is compiled for.
 *
 * With PLAIN_DESIGN they are what a careful user writes without cnt: one atomic word for each
 * level, charged by CAS from the leaf up and rolled back on a refusal, and one word with a closed
 * bit. That is not exact, as a charge that is rolled back can refuse someone else. */
#ifndef BENCH_DESIGN_H
#define BENCH_DESIGN_H

#include "../words.h"
#include "../workload.h"

#include <sched.h>
#include <stddef.h>

#ifdef PLAIN_DESIGN
#define DESIGN "plain"

typedef struct level {
    atomic_word held, limit;
    struct level *parent;
} level;

OPERATION void level_init(level *l, uint64_t limit, level *parent) {
    atomic_init(&l->held, 0);
    atomic_init(&l->limit, limit);
    l->parent = parent;
}

/* Uncharges the levels from l up to, but without, `end`. */
OPERATION void level_uncharge(level *l, uint64_t n, const level *end) {
    for (; l != end; l = l->parent)
        atomic_fetch_sub_explicit(&l->held, n, memory_order_release);
}

OPERATION bool level_take(level *leaf, uint64_t n) {
    for (level *l = leaf; l; l = l->parent) {
        uint64_t old = peek(&l->held), limit = peek(&l->limit);
        do {
            if (old + n > limit) {
                level_uncharge(leaf, n, l);
                return false;
            }
        } while (!atomic_compare_exchange_weak_explicit(
            &l->held, &old, old + n, memory_order_acquire, memory_order_relaxed));
    }
    return true;
}

OPERATION void level_give(level *l, uint64_t n) { level_uncharge(l, n, NULL); }
OPERATION uint64_t level_read(level *l) { return peek(&l->held); }
OPERATION void level_destroy(level *l) { (void)l; }

OPERATION void level_resize(level *l, uint64_t limit) {
    atomic_store_explicit(&l->limit, limit, memory_order_relaxed);
}

/* The peak of one root, which the user raises after each grant. */
static atomic_word root_peak APART;
OPERATION void level_track(level *l, uint64_t tolerance) {
    (void)l, (void)tolerance, root_peak = 0;
}
OPERATION void level_raise_peak(level *l) { cas_raise(&root_peak, peek(&l->held)); }
OPERATION uint64_t level_peak(level *l) { return (void)l, peek(&root_peak); }

typedef atomic_word refcount;
#define REFCOUNT_CLOSED (UINT64_C(1) << 63)

OPERATION void refcount_init(refcount *r) { atomic_init(r, 0); }
OPERATION void refcount_put(refcount *r) { atomic_fetch_sub_explicit(r, 1, memory_order_release); }

OPERATION bool refcount_get(refcount *r) {
    if (atomic_fetch_add_explicit(r, 1, memory_order_acquire) < REFCOUNT_CLOSED)
        return true;
    refcount_put(r);
    return false;
}

/* Closes, drains and destroys it. */
OPERATION void refcount_retire(refcount *r) {
    atomic_fetch_or_explicit(r, REFCOUNT_CLOSED, memory_order_relaxed);
    while (atomic_load_explicit(r, memory_order_acquire) != REFCOUNT_CLOSED)
        sched_yield();
}

#else
#define DESIGN "cnt"
#include "cnt.h"

typedef cnt_quota level;

OPERATION void level_init(level *l, uint64_t limit, level *parent) {
    bench_require(cnt_quota_init_child(l, limit, parent) == CNT_OK);
}

OPERATION bool level_take(level *l, uint64_t n) { return cnt_try_acquire(l, n); }
OPERATION void level_give(level *l, uint64_t n) { cnt_release(l, n); }
OPERATION uint64_t level_read(level *l) { return cnt_read(l); }
OPERATION void level_destroy(level *l) { cnt_destroy(l); }

OPERATION void level_resize(level *l, uint64_t limit) {
    bench_require(cnt_set_limit(l, limit) == CNT_OK);
}

OPERATION void level_track(level *l, uint64_t tolerance) {
    bench_require(cnt_quota_track(l, tolerance) == CNT_OK);
}

OPERATION void level_raise_peak(level *l) { (void)l; }
OPERATION uint64_t level_peak(level *l) { return cnt_peak(l); }

typedef cnt_quota refcount;

OPERATION void refcount_init(refcount *r) {
    bench_require(cnt_quota_init(r, CNT_LIMIT_MAX) == CNT_OK);
}

OPERATION bool refcount_get(refcount *r) { return cnt_try_acquire(r, 1); }
OPERATION void refcount_put(refcount *r) { cnt_release(r, 1); }

OPERATION void refcount_retire(refcount *r) {
    cnt_close(r);
    bench_require(cnt_drain(r, CNT_FOREVER) == CNT_OK);
    cnt_destroy(r);
}
#endif

#endif
