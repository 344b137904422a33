/* One counter of every flavour, and a tally of their uses to check them against. */
#ifndef COUNTERS_H
#define COUNTERS_H

#include "check.h"
#include "cnt.h"

#include <signal.h>

#define THEFT_SIGNAL SIGUSR1
#define LIMIT (UINT64_C(1) << 40)
#define THRESHOLD 4

typedef struct counters {
    cnt_approx approx;
    cnt_exact exact;
    cnt_signal signal;
    cnt_quota quota;
    cnt_sloppy sloppy;
    cnt_eventual draining, eventual;
    cnt_stat stat;
    cnt_striped striped;
    cnt_max max;
    cnt_min min;
    cnt_hist hist;
    _Atomic int64_t begun, finished; /* relaxed, so as not to hide a race from the sanitizer */
} counters;

#define COUNTERS_INIT \
    { \
        .approx = CNT_APPROX_INIT(LIMIT), .exact = CNT_EXACT_INIT(LIMIT), \
        .signal = CNT_SIGNAL_INIT(LIMIT), .quota = CNT_QUOTA_INIT(LIMIT), \
        .sloppy = CNT_SLOPPY_INIT(THRESHOLD), .draining = CNT_EVENTUAL_DRAINING_INIT \
    }

/* Raises each counter by one. Inline, so that the fast paths are compiled as the caller is. */
static inline __attribute__((always_inline)) void counters_use(counters *c) {
    int64_t use = atomic_fetch_add_explicit(&c->begun, 1, memory_order_relaxed) + 1;
    cnt_inc(&c->stat);
    cnt_inc(&c->striped);
    cnt_inc(&c->eventual);
    cnt_inc(&c->draining);
    cnt_inc(&c->sloppy);
    CHECK(cnt_try_add(&c->approx, 1));
    CHECK(cnt_try_add(&c->exact, 2) && cnt_try_sub(&c->exact, 1));
    CHECK(cnt_try_add(&c->signal, 2) && cnt_try_sub(&c->signal, 1));
    CHECK(cnt_try_acquire(&c->quota, 2));
    cnt_release(&c->quota, 1);
    cnt_observe(&c->max, use);
    cnt_observe(&c->min, -use);
    cnt_observe(&c->hist, 1);
    atomic_fetch_add_explicit(&c->finished, 1, memory_order_relaxed);
}

/* An amount that no limit has room for, but so narrowly that it must rob the reserves to know. */
static inline uint64_t counters_too_much(counters *c) {
    return LIMIT - (uint64_t)atomic_load_explicit(&c->finished, memory_order_relaxed) + 1;
}

/* Hidden, so that each shared library calls cnt through a copy of these of its own. All take a
 * `counters *`, in the form that actors and key destructors need. */
#pragma GCC visibility push(hidden)

/* Uses them often enough for the thread to draw a reserve in each limit. */
enum { WORK = 300 };
void counters_work(void *all);

/* While no thread uses them: each holds the tally, give or take the uses that a fork cut short. */
void counters_check(void *all);

/* The same, and the exact limits grant all their room, whoever holds it in reserve. */
void counters_check_room(void *all);

/* The same, and so does cnt_approx: every other thread that used them has gone. */
void counters_check_alone(void *all);

/* Leaves them ready to count from zero. */
void counters_destroy(void *all);

#pragma GCC visibility pop

#endif
